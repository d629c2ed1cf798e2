//! Who may talk to the server. The page controls a transmitter, so no other page may reach it through the
//! user's browser, whether directly (Origin) or by pointing its own name at this machine (Host).

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

const HEADERS: [(header::HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

pub struct Guard {
    pub bound: IpAddr,
    /// The host that the user gave, which may be a name.
    pub host: String,
    pub token: Option<String>,
}

/// Takes as long wherever the two differ.
fn same(a: &str, b: &str) -> bool {
    a.len() == b.len()
        && a.bytes()
            .zip(b.bytes())
            .fold(0, |difference, (a, b)| difference | (a ^ b))
            == 0
}

impl Guard {
    fn is_ours(&self, host: &str) -> bool {
        let Some(authority) = host
            .parse::<Authority>()
            .ok()
            .filter(|_| !host.contains('@'))
        else {
            return false;
        };
        let name = authority.host().to_lowercase();
        let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
        name == "localhost"
            || name == self.host
            || address
                .is_ok_and(|ip| ip.is_loopback() || ip == self.bound || self.bound.is_unspecified())
    }

    fn refusal(&self, request: &Request) -> Option<(StatusCode, &'static str)> {
        let value = |name| {
            request
                .headers()
                .get(name)
                .map(|value| value.to_str().unwrap_or(""))
        };
        let Some(host) = value(header::HOST).filter(|host| self.is_ours(host)) else {
            return Some((
                StatusCode::FORBIDDEN,
                "This is not a name of this server. Use its address, or give the name to --ui.\n",
            ));
        };
        if value(header::ORIGIN).is_some_and(|origin| origin.strip_prefix("http://") != Some(host))
        {
            return Some((
                StatusCode::FORBIDDEN,
                "Other pages may not use this server.\n",
            ));
        }
        // The page's own scripts and styles hold no secret, and a browser asks for them without the token.
        let token = self
            .token
            .as_ref()
            .filter(|_| !request.uri().path().starts_with("/assets/"))?;
        let in_query = request
            .uri()
            .query()
            .unwrap_or("")
            .split('&')
            .filter_map(|pair| pair.strip_prefix("token="));
        let mut offered = in_query
            .chain(value(header::AUTHORIZATION).and_then(|value| value.strip_prefix("Bearer ")));
        (!offered.any(|offered| same(offered, token))).then_some((
            StatusCode::UNAUTHORIZED,
            "This needs the token: open the address that lowcrest printed.\n",
        ))
    }
}

pub async fn check(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let mut response = match guard.refusal(&request) {
        // Closing keeps a stranger from holding on to one of the few connections.
        Some((status, words)) => (status, [(header::CONNECTION, "close")], words).into_response(),
        None => next.run(request).await,
    };
    response
        .headers_mut()
        .extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
