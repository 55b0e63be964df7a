//! The HTTP side of the hub.

mod browsers;
mod calls;
mod health;
mod itannix;
mod openai;
mod page;
mod pass;
mod refusal;
mod request;
mod routes;
pub mod tls;

use std::error::Error;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio_rustls::TlsAcceptor;

pub use self::browsers::origin;
pub use self::pass::{Pass, id_of};
pub use self::refusal::{Code, Refusal};
pub use self::request::{bearer, header, read_body};
use crate::hub::Hub;

const MAX_CONNECTIONS: usize = 1024;
/// A connection serves one request, and has this long for all of it.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEAD_BYTES: usize = 32 * 1024;

pub enum Security {
    /// For loopback only.
    Plain,
    Certificate(Arc<rustls::ServerConfig>),
    OwnAuthority(Box<tls::OwnAuthority>),
}

/// The two addresses of a request's connection.
#[derive(Clone, Copy)]
struct Ends {
    reached: IpAddr,
    remote: IpAddr,
}

pub async fn serve(listener: TcpListener, hub: Arc<Hub>) {
    accept(listener, routes::router(hub.clone()), Some(hub)).await;
}

/// With neither TLS nor a key.
pub async fn serve_metrics(listener: TcpListener, hub: Arc<Hub>) {
    accept(listener, routes::for_monitoring(hub), None).await;
}

async fn accept(listener: TcpListener, router: Router, hub: Option<Arc<Hub>>) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely, and an instant retry would spin.
            tokio::time::sleep(Duration::from_millis(200)).await;
            continue;
        };
        let request = tokio::time::timeout(CONNECTION_TIMEOUT, attend(stream, router.clone(), hub.clone()));
        tokio::spawn(async move {
            if let Ok(Err(error)) = request.await {
                log::debug!("a request failed: {error}");
            }
            drop(place);
        });
    }
}

async fn attend(stream: TcpStream, router: Router, hub: Option<Arc<Hub>>) -> Result<(), Box<dyn Error + Send + Sync>> {
    stream.set_nodelay(true)?;
    let (reached, remote) = (stream.local_addr()?.ip().to_canonical(), stream.peer_addr()?.ip().to_canonical());
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(Ends { reached, remote });
        router.call(request)
    });
    let mut http = http1::Builder::new();
    http.max_buf_size(MAX_HEAD_BYTES);
    let tls = match hub.as_ref().map_or(&Security::Plain, |hub| &hub.security) {
        Security::Plain => return Ok(http.serve_connection(TokioIo::new(stream), service).with_upgrades().await?),
        Security::Certificate(tls) => tls.clone(),
        Security::OwnAuthority(authority) => authority.certify(reached)?,
    };
    Ok(http
        .serve_connection(TokioIo::new(TlsAcceptor::from(tls).accept(stream).await?), service)
        .with_upgrades()
        .await?)
}
