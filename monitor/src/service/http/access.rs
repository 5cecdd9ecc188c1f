//! Who may read witnesses and post events.

use std::fmt;
use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, StatusCode, header};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use subtle::ConstantTimeEq;

use super::problem::Problem;

/// A secret, which `Debug` does not show.
#[derive(Clone)]
pub struct Token(pub String);

impl Token {
    /// Whether a header can carry it.
    pub fn is_valid(&self) -> bool {
        !self.0.is_empty() && self.0.bytes().all(|byte| byte.is_ascii_graphic())
    }

    /// The time that this takes says nothing of the token, not even its length.
    fn is(&self, given: &[u8]) -> bool {
        let token = self.0.as_bytes();
        let same_length = token.len().ct_eq(&given.len());
        given
            .iter()
            .zip(token.iter().cycle())
            .fold(same_length, |all, (a, b)| all & a.ct_eq(b))
            .into()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token").finish_non_exhaustive()
    }
}

/// What the guarded routes ask of a request.
#[derive(Clone, Debug)]
pub(super) enum AccessPolicy {
    Token(Token),
    /// Anyone on this machine may, but no page that a browser there has loaded from elsewhere.
    Local,
    Closed,
}

impl AccessPolicy {
    pub(super) fn new(token: Option<Token>, address: IpAddr) -> Self {
        match token {
            Some(token) => Self::Token(token),
            None if address.to_canonical().is_loopback() => Self::Local,
            None => Self::Closed,
        }
    }

    pub(super) fn admit(&self, method: &Method, headers: &HeaderMap) -> Result<(), Problem> {
        let (status, cause) = match self {
            Self::Token(token) if credential(method, headers).is_some_and(|it| token.is(&it)) => {
                return Ok(());
            }
            Self::Token(_) => (
                StatusCode::UNAUTHORIZED,
                "this needs `Authorization: Bearer TOKEN`, with the right token",
            ),
            Self::Local if is_local(headers) => return Ok(()),
            Self::Local => (
                StatusCode::FORBIDDEN,
                "without a token, `Host` has to be localhost or an IP address, and `Origin` has to match it",
            ),
            Self::Closed => (
                StatusCode::FORBIDDEN,
                "this is closed, since the service has no token and is not on loopback",
            ),
        };
        Err(Problem(status, cause.to_owned()))
    }
}

/// A browser repeats a password on requests that other sites cause, so one is good only for reading.
fn credential(method: &Method, headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, value) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(value.trim().into());
    }
    let is_password = scheme.eq_ignore_ascii_case("basic") && method.is_safe();
    let pair = STANDARD.decode(value.trim()).ok().filter(|_| is_password)?;
    Some(pair.splitn(2, |&byte| byte == b':').nth(1)?.to_vec())
}

/// Another site can make a browser post here, which `Origin` shows. Or it can point its own name at
/// this address, which `Host` does.
fn is_local(headers: &HeaderMap) -> bool {
    let [host, origin] = [header::HOST, header::ORIGIN].map(|name| headers.get(name));
    let Some(host) = host else { return origin.is_none() };
    let is_own_name = Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
    });
    is_own_name
        && origin.is_none_or(|it| it.as_bytes().strip_prefix(b"http://") == Some(host.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn status(access: &AccessPolicy, method: Method, headers: &[(&'static str, &str)]) -> u16 {
        let header =
            |&(name, value): &(&str, &str)| (name.parse().unwrap(), value.parse().unwrap());
        let headers = headers.iter().map(header).collect();
        access.admit(&method, &headers).map_or_else(|problem| problem.0.as_u16(), |()| 200)
    }

    #[test]
    fn only_the_whole_token_will_do() {
        let access = AccessPolicy::new(Some(Token("s3:cret".into())), [127, 0, 0, 1].into());
        let with = |method, value| status(&access, method, &[("authorization", value)]);
        assert_eq!(with(Method::POST, "bearer s3:cret"), 200);
        for wrong in
            ["Bearer ", "Bearer s3:cre", "Bearer s3:crets3:cret", "Bearer s3:creT", "s3:cret"]
        {
            assert_eq!(with(Method::GET, wrong), 401, "{wrong}");
        }
        let password = format!("Basic {}", STANDARD.encode("anyone:s3:cret"));
        assert_eq!([Method::GET, Method::POST].map(|it| with(it, &password)), [200, 401]);
        assert!(!format!("{access:?}").contains("s3"));
    }

    #[test]
    fn without_a_token_only_loopback_is_open_and_not_to_other_sites() {
        for address in ["0.0.0.0", "192.0.2.1", "::"] {
            let access = AccessPolicy::new(None, address.parse().unwrap());
            assert_eq!(status(&access, Method::GET, &[("host", "localhost")]), 403);
        }
        let access = AccessPolicy::new(None, "::1".parse().unwrap());
        let with = |headers| status(&access, Method::POST, headers);
        assert_eq!(with(&[("host", "[::1]:9464")]), 200);
        assert_eq!(with(&[("host", "localhost:1"), ("origin", "http://localhost:1")]), 200);
        assert_eq!(with(&[("host", "localhost:1"), ("origin", "http://localhost:2")]), 403);
        assert_eq!(with(&[("host", "localhost:1"), ("origin", "null")]), 403);
        assert_eq!(with(&[("host", "localhost.example:1")]), 403);
    }
}
