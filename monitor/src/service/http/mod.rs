//! The HTTP server.

mod access;
mod bodies;
mod connection;
mod port;
mod posting;
mod problem;
mod reading;
mod routes;
mod server;
mod service;
mod status;

pub use self::access::Token;
pub use self::server::{Server, ServerError, Settings};
