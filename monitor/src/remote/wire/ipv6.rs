//! IPv6 socket addresses, which serde does not round-trip.
//!
//! Serde's compact form of an address drops the scope and the flow label, so two keys could become one at a worker,
//! which is a false alarm. An address with a scope is written as text wherever the serializer sees its type. A value
//! that would still lose a scope or a flow label is refused. Its `Hash` shows that, since it covers both.

use std::any::type_name;
use std::hash::Hasher;
use std::net::{Ipv6Addr, SocketAddrV6};
use std::sync::Arc;

/// A serialized type need not be `'static`, so only its name can tell. The optimizer compares the names at
/// compile time.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn is_socket(name: &str) -> bool {
    name.ends_with(type_name::<SocketAddrV6>())
        || name.ends_with(type_name::<Box<SocketAddrV6>>())
        || name.ends_with(type_name::<Arc<SocketAddrV6>>())
}

/// Whether this is the type of the first item in the compact form of an address. The serializer sees that
/// even inside a transparent wrapper.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn is_socket_ip(name: &str) -> bool {
    name == type_name::<&Ipv6Addr>()
}

/// Finds the addresses in a value by the way that they hash: the IP address, the port, the flow label and the scope.
#[derive(Default)]
pub(super) struct AddressFinder {
    /// How many of those four fields have just come in a row.
    fields: u8,
    has_flow_label: bool,
    scopes: usize,
}

impl AddressFinder {
    /// Whether the value has lost nothing, given how many scopes were written.
    pub(super) fn is_whole(&self, written_scopes: usize) -> bool {
        !self.has_flow_label && self.scopes <= written_scopes
    }
}

impl Hasher for AddressFinder {
    fn write(&mut self, bytes: &[u8]) {
        let is_set = bytes.iter().any(|&byte| byte != 0);
        self.fields = match (self.fields, bytes.len()) {
            (_, 16) => 1,
            (1, 2) => 2,
            (2, 4) => {
                self.has_flow_label |= is_set;
                3
            }
            (3, 4) => {
                self.scopes += usize::from(is_set);
                0
            }
            _ => 0,
        };
    }

    fn finish(&self) -> u64 {
        0
    }
}
