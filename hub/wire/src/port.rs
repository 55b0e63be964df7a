//! The one UDP port that all calls share.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use str0m::ice::StunMessage;
use tokio::sync::mpsc;

use crate::link::Outlet;
use crate::socket::{Path, Socket};

const MAX_WAITING_DATAGRAMS: usize = 256;
/// The addresses of one client: each of its interfaces tries us.
const MAX_PATHS: usize = 32;
/// A third of a second of 500 calls, as the kernel counts it.
const SOCKET_BUFFER_BYTES: usize = 4 << 20;

type Inbox = mpsc::Sender<(Path, Vec<u8>)>;

#[derive(Default)]
struct Routes {
    by_name: HashMap<String, Inbox>,
    by_address: HashMap<SocketAddr, Inbox>,
}

pub struct Port {
    socket: Socket,
    routes: Mutex<Routes>,
}

impl Port {
    pub async fn bind(address: SocketAddr) -> io::Result<Arc<Self>> {
        let port = Arc::new(Self { socket: Socket::bind(address).await?, routes: Mutex::default() });
        port.socket.ask_for_buffers(SOCKET_BUFFER_BYTES);
        tokio::spawn(port.clone().listen());
        Ok(port)
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        Ok(self.socket.address)
    }

    /// A call's share of the port: the ICE checks that carry `name`, and all from the addresses that pass them.
    pub(crate) fn open(self: &Arc<Self>, name: String) -> Line {
        let (inbox, datagrams) = mpsc::channel(MAX_WAITING_DATAGRAMS);
        self.routes().by_name.insert(name.clone(), inbox.clone());
        Line { port: self.clone(), name, paths: Vec::new(), inbox, datagrams }
    }

    async fn listen(self: Arc<Self>) {
        loop {
            poll_fn(|context| self.socket.poll_receive(context, |path, datagram| self.deliver(path, datagram))).await;
        }
    }

    fn deliver(&self, path: Path, datagram: &[u8]) {
        let check = matches!(datagram, [0 | 1, ..]).then(|| StunMessage::parse(datagram).ok()).flatten();
        let routes = self.routes();
        let inbox = match check.as_ref().and_then(StunMessage::split_username) {
            Some((name, _)) => routes.by_name.get(name),
            None => routes.by_address.get(&path.remote),
        };
        let _ = inbox.map(|inbox| inbox.try_send((path, datagram.to_vec())));
    }

    fn routes(&self) -> MutexGuard<'_, Routes> {
        self.routes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Line {
    port: Arc<Port>,
    name: String,
    paths: Vec<Path>,
    inbox: Inbox,
    datagrams: mpsc::Receiver<(Path, Vec<u8>)>,
}

impl Line {
    pub fn poll_receive(&mut self, context: &mut Context) -> Poll<Option<(Path, Vec<u8>)>> {
        self.datagrams.poll_recv(context)
    }

    /// The call has accepted a datagram that came this way. False if it has too many ways already.
    pub fn admit(&mut self, path: Path) -> bool {
        let is_known = self.paths.contains(&path);
        if !is_known && self.paths.len() < MAX_PATHS {
            self.paths.insert(0, path);
            self.port.routes().by_address.insert(path.remote, self.inbox.clone());
            return true;
        }
        is_known
    }
}

impl Outlet for Line {
    const FOLLOWS: bool = true;

    /// Only to an address that has reached us, and from the one that it reached.
    fn send(&self, _: SocketAddr, to: SocketAddr, datagram: &[u8]) {
        if let Some(path) = self.paths.iter().find(|path| path.source() == to) {
            self.port.socket.send(*path, datagram);
        }
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        let mut routes = self.port.routes();
        routes.by_name.remove(&self.name);
        for path in &self.paths {
            // A later call may have come from the same address.
            if routes.by_address.get(&path.remote).is_some_and(|inbox| inbox.same_channel(&self.inbox)) {
                routes.by_address.remove(&path.remote);
            }
        }
    }
}
