//! Algorithm 2: the writer signs each value, and a reader passes on the newest that it has seen before
//! it returns it.

use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;

use ed25519_dalek::{Signer as _, SigningKey, VerifyingKey};

use super::handles::Register;
use super::wires::{Content, Inlet, Outlet, ReadFuture, Reads, Tuple, Writes};
use super::wiring::{MOST_READERS, WRITER, Wiring};
use crate::base::{injected, random_key};
use crate::{Error, Value};

/// A writer's secret Ed25519 key. It can serve any number of registers.
#[derive(Clone)]
pub struct Key(SigningKey);

impl Key {
    /// A new key, from the system's random number generator.
    pub fn generate() -> Result<Self, Error> {
        random_key().map(|secret| Self::from_bytes(&secret))
    }

    /// The key with this secret, as in RFC 8032.
    pub fn from_bytes(secret: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(secret))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key").finish_non_exhaustive()
    }
}

/// A register for 1 to [`MOST_READERS`] readers that is wait-free whoever fails.
///
/// `encode` gives the bytes of a value that are signed, and has to tell any two values apart. Each
/// signature also covers the write's number and a random identity of this register, so it is worth
/// nothing in another.
///
/// With n readers, a write is one signature and n steps. A read is 2n + 1 steps, and verifies a
/// signature only for a write that is new to it, or claims to be.
pub fn signed_register<T: Value>(
    initial: T,
    readers: usize,
    key: &Key,
    encode: fn(&T) -> Vec<u8>,
) -> Result<Register<T>, Error> {
    Error::unless_within("the number of readers", readers, 1, MOST_READERS)?;
    let mut wiring = Wiring::new(initial, readers);
    let seal = Seal { identity: random_key()?, encode };
    let mut signer =
        Signer { key: key.0.clone(), seal: seal.clone(), writes: 0, outlets: Vec::new() };
    let first = signer.sign(wiring.initial());
    let (group, mut ends) = (Vec::from_iter(1..=readers), Vec::<Box<dyn Reads<T>>>::new());
    for (&reader, (outlets, mut inlets)) in group.iter().zip(wiring.mesh(&group, &first)) {
        let (outlet, inlet) = wiring.wire(WRITER, reader, &first);
        signer.outlets.push(outlet);
        inlets.push(inlet);
        let (key, seal) = (key.0.verifying_key(), seal.clone());
        ends.push(Box::new(RelayingReader { key, seal, outlets, inlets, verified: first.clone() }));
    }
    Ok(wiring.finish(Box::new(signer), ends))
}

/// What a signature is about.
#[derive(Clone)]
struct Seal<T> {
    identity: [u8; 32],
    encode: fn(&T) -> Vec<u8>,
}

impl<T> Seal<T> {
    fn message(&self, Tuple { number, content }: &Tuple<T>) -> Option<Vec<u8>> {
        let Content::Value(value) = &**content else { return None };
        let identity: &[u8] = if injected!(NoIdentity) { &[] } else { &self.identity };
        Some(
            [b"linmon signed register 1", identity, &number.to_le_bytes(), &(self.encode)(value)]
                .concat(),
        )
    }
}

struct Signer<T> {
    key: SigningKey,
    seal: Seal<T>,
    writes: u64,
    outlets: Vec<Outlet<T>>,
}

impl<T> Signer<T> {
    fn sign(&self, content: Arc<Content<T>>) -> Arc<Content<T>> {
        let tuple = Tuple { number: self.writes, content };
        let signature = self.key.sign(&self.seal.message(&tuple).expect("a writer writes values"));
        Arc::new(Content::Signed(tuple, signature))
    }
}

impl<T: Value> Writes<T> for Signer<T> {
    fn write(&mut self, content: Arc<Content<T>>) {
        self.writes += 1;
        let signed = self.sign(content);
        self.outlets.write(signed);
    }
}

struct RelayingReader<T> {
    key: VerifyingKey,
    seal: Seal<T>,
    /// To every reader, this one included.
    outlets: Vec<Outlet<T>>,
    /// From every reader, this one included, and from the writer.
    inlets: Vec<Inlet<T>>,
    /// The newest write whose signature it has verified.
    verified: Arc<Content<T>>,
}

fn tuple<T>(content: &Content<T>) -> Option<&Tuple<T>> {
    if let Content::Signed(tuple, _) = content { Some(tuple) } else { None }
}

impl<T> RelayingReader<T> {
    fn is_genuine(&self, content: &Content<T>) -> bool {
        let Content::Signed(tuple, signature) = content else { return false };
        let verifies = |message: Vec<u8>| self.key.verify_strict(&message, signature).is_ok();
        injected!(SkipsVerification) || self.seal.message(tuple).is_some_and(verifies)
    }
}

impl<T: Value> Reads<T> for RelayingReader<T> {
    fn read(&mut self) -> ReadFuture<'_, T> {
        Box::pin(async {
            let number = |content: &Content<T>| tuple(content).map(|tuple| tuple.number);
            let shown = self.inlets.iter().map(Inlet::get);
            let mut newer: Vec<_> =
                shown.filter(|it| number(it) > number(&self.verified)).collect();
            newer.sort_by_key(|content| Reverse(number(content)));
            if let Some(newest) = newer.into_iter().find(|content| self.is_genuine(content)) {
                self.verified = newest;
            }
            if !injected!(DoesNotForward) {
                self.outlets.write(self.verified.clone());
            }
            tuple(&self.verified).map(|tuple| tuple.content.clone())
        })
    }
}
