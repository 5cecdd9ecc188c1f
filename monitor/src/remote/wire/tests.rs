use std::collections::BTreeMap;
use std::fmt::Debug;
use std::net::{SocketAddr, SocketAddrV6};
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Envelope, WireError, decode, encode};
use crate::dynamic::Value;
use crate::models::Reply;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Bare,
    One(Option<Box<Shape>>),
    Two(i8, char),
    Named { text: String, ratio: f32, pairs: BTreeMap<(u8, bool), ()> },
}

/// Each comes back as it was, and to a reader without the type they all differ, and come back too.
#[track_caller]
fn assert_lossless<T: Debug + PartialEq + Serialize + DeserializeOwned>(values: &[T]) {
    let mut untyped = Vec::new();
    for value in values {
        let document = encode(value).unwrap();
        assert_eq!(decode::<T>(&document).as_ref(), Ok(value));
        assert!((0..document.len()).all(|length| decode::<T>(&document[..length]).is_err()));
        let read: Value = decode(&document).unwrap();
        assert_eq!(decode(&encode(&read).unwrap()).as_ref(), Ok(&read));
        assert!(!untyped.contains(&read), "{value:?}");
        untyped.push(read);
    }
}

#[test]
fn no_two_values_are_confused() {
    let edges = (2..127).flat_map(|bits| [1_i128 << bits, (1 << bits) - 1]);
    assert_lossless(&Vec::from_iter(edges.flat_map(|n| [n, !n]).chain([0, -1, i128::MIN])));
    assert_lossless(&[(u128::MAX, u64::MAX, i64::MIN), (0, 0, 0)]);
    assert_lossless(&[None, Some(None), Some(Some(None)), Some(Some(Some(())))]);
    assert_lossless(&[
        Reply::Done,
        Reply::Empty,
        Reply::Value(None),
        Reply::Value(Some(1)),
        Reply::Len(1),
    ]);
    let named = Shape::Named { text: "é".into(), ratio: 0.1, pairs: [((1, true), ())].into() };
    assert_lossless(&[
        Shape::Bare,
        Shape::One(None),
        Shape::Two(-1, '\0'),
        Shape::One(Some(named.into())),
    ]);
}

#[test]
fn addresses_that_differ_only_in_their_scope_stay_apart() {
    let addresses = ["[fe80::1]:80", "[fe80::1%2]:80", "[fe80::1%3]:80"];
    let addresses = addresses.map(|it| it.parse::<SocketAddrV6>().unwrap());
    assert_lossless(&addresses);
    assert_lossless(&addresses.map(SocketAddr::V6));
    assert_lossless(&addresses.map(|it| (vec![it], Some(it), Box::new(it), Arc::new(it))));
    assert_lossless(&addresses.map(|it| Reply::Value(Arc::new(SocketAddr::V6(it)))));
}

#[test]
fn an_address_that_would_lose_its_flow_label_or_scope_is_refused() {
    #[derive(Hash, Serialize)]
    #[serde(transparent)]
    struct Peer(SocketAddrV6);

    #[derive(Hash, Serialize)]
    #[serde(untagged)]
    enum Host {
        Address(SocketAddrV6),
    }

    let mut output = super::Output::default();
    for (flow_label, scope) in [(0, 0), (0, 2), (7, 0), (7, 2), (0, 0)] {
        let address = SocketAddrV6::new("fe80::1".parse().unwrap(), 80, flow_label, scope);
        let (is_plain, is_bare) = (flow_label == 0, flow_label == 0 && scope == 0);
        assert_eq!(output.data(&address).is_ok(), is_plain);
        assert_eq!(output.data(&(1, Some(SocketAddr::V6(address)))).is_ok(), is_plain);
        assert_eq!(output.data(&Peer(address)).is_ok(), is_bare);
        assert_eq!(output.data(&vec![Host::Address(address)]).is_ok(), is_bare);
        assert_eq!(output.data(&(address, Peer(address))).is_ok(), is_bare);
        assert!(output.data(&(*address.ip(), 80_u16, flow_label, scope)).is_ok());
    }
}

#[test]
fn a_table_can_have_many_names() {
    let (mut output, names) = (super::Output::default(), (0..300).map(|n| &*n.to_string().leak()));
    for name in names.clone() {
        serde::Serializer::serialize_unit_variant(&mut output, "", 0, name).unwrap();
        serde::Serializer::serialize_newtype_variant(&mut output, "", 0, name, &()).unwrap();
    }
    let document = output.finish();
    let mut input = super::Input::new(&document).unwrap();
    assert!(names.into_iter().all(|name| {
        input.value() == Ok(name) && input.value() == Ok(BTreeMap::from([(name, ())]))
    }));
}

#[test]
fn nesting_is_limited_and_any_damage_is_noticed() {
    let deep = [&[0][..], &[super::tag::SOME; 100_000], &[0]].concat();
    assert_eq!(decode::<Value>(&deep), Err(WireError::Unfit));

    let message = Envelope(*b"abc", 1).seal(&7, b"body").unwrap();
    assert_eq!(Envelope(*b"abc", 1).open(&message), Ok((7, &b"body"[..])));
    assert_eq!(Envelope(*b"abc", 2).open(&message), Ok((7, &b"body"[..])));
    let newer = Envelope(*b"abc", 2).seal(&7, b"body").unwrap();
    assert_eq!(Envelope(*b"abc", 1).open::<u8>(&newer), Err(WireError::Format(2)));
    for at in 0..message.len() {
        let mut damaged = message.clone();
        damaged[at] ^= 4;
        assert!(Envelope(*b"abc", 1).open::<u8>(&damaged).is_err());
    }
}
