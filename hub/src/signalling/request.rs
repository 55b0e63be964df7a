//! Reads the parts of a request.

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode, header as names};
use axum::response::{IntoResponse, Response};
use hyper::upgrade::Upgraded;
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

use super::{CONNECTION_TIMEOUT, Refusal};

pub const MAX_BODY_BYTES: usize = 64 * 1024;

/// Empty if there is none.
pub fn header<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers.get(name).and_then(|value| std::str::from_utf8(value.as_bytes()).ok()).unwrap_or_default().trim()
}

pub fn bearer(headers: &HeaderMap) -> &str {
    let bearer =
        header(headers, "authorization").split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    bearer.map_or("", |(_, key)| key.trim())
}

pub fn bad_request(code: &'static str, message: impl Into<String>) -> Refusal {
    Refusal::new(StatusCode::BAD_REQUEST, code, message)
}

pub async fn read_body(body: Body) -> Result<String, Refusal> {
    let bytes = axum::body::to_bytes(body, MAX_BODY_BYTES).await;
    let bytes = bytes.map_err(|_| bad_request("invalid_body", "The body is cut short, or over 64 KiB"))?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// No text counts as an empty one.
pub fn object(text: &str) -> Result<Value, Refusal> {
    let text = text.trim_start_matches('\u{feff}').trim();
    let parsed = if text.is_empty() { Some(json!({})) } else { text.parse().ok().filter(Value::is_object) };
    parsed.ok_or_else(|| bad_request("invalid_json", "The body is not a JSON object"))
}

/// The response that opens a WebSocket, and its connection once that has been sent.
pub fn upgrade(request: Request) -> Result<(Response, impl Future<Output = Option<Upgraded>>), Refusal> {
    let challenge = header(request.headers(), "sec-websocket-key");
    if challenge.is_empty() || !header(request.headers(), "upgrade").eq_ignore_ascii_case("websocket") {
        return Err(Refusal::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "wrong_method",
            "A GET here must ask for a WebSocket",
        ));
    }
    let accept = (names::SEC_WEBSOCKET_ACCEPT, derive_accept_key(challenge.as_bytes()));
    let headers = [(names::CONNECTION, "upgrade".into()), (names::UPGRADE, "websocket".into()), accept];
    let upgraded = async { tokio::time::timeout(CONNECTION_TIMEOUT, hyper::upgrade::on(request)).await.ok()?.ok() };
    Ok(((StatusCode::SWITCHING_PROTOCOLS, headers).into_response(), upgraded))
}
