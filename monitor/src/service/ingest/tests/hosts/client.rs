//! A simulated host that follows the protocol, unless it has a flaw.

use std::collections::{BTreeMap, VecDeque};

use fastrand::Rng;

use super::world::Flaw;
use crate::service::hosts::{BatchQuery, Nanos};

/// The records in a batch. So few that reports are often split.
const BATCH: usize = 24;

/// An operation that has been entered.
struct Entry {
    call: u64,
    /// Its record, without an end and without the closing bracket.
    fields: String,
}

pub(super) struct Client {
    pub(super) name: String,
    pub(super) run: String,
    flaw: Option<Flaw>,
    /// The clock's reading at the true time 0, and by how many millionths it runs fast.
    pub(super) offset: Nanos,
    ppm: i64,
    /// How many ended operations the buffer has room for, besides one that is pending.
    room: usize,
    running: BTreeMap<u64, Entry>,
    buffer: Vec<Entry>,
    dropped: u32,
    pending: u64,
    next_batch: u64,
    /// The batches of the present report that have not been answered.
    pub(super) outbox: VecDeque<(BatchQuery, String)>,
    answer: Option<(String, u64)>,
}

impl Client {
    pub(super) fn new(name: String, rng: &mut Rng, room: usize, flaw: Option<Flaw>) -> Self {
        Self {
            name,
            run: rng.u32(..).to_string(),
            flaw,
            offset: rng.i64(1 << 40..1 << 61),
            ppm: [-999, 999, rng.i64(-999..999)][rng.usize(..3)],
            room,
            running: BTreeMap::new(),
            buffer: Vec::new(),
            dropped: 0,
            pending: 0,
            next_batch: 0,
            outbox: VecDeque::new(),
            answer: None,
        }
    }

    pub(super) fn clock(&self, now: Nanos) -> u64 {
        (self.offset + now + now * self.ppm / 1_000_000) as u64
    }

    pub(super) fn has_joined(&self) -> bool {
        self.answer.is_some()
    }

    pub(super) fn begin(&mut self, id: u64, written: Option<u64>, call: u64) {
        let request =
            written.map_or(r#""f":"read""#.into(), |it| format!(r#""f":"write","input":{it}"#));
        let fields = format!(r#"{{"id":{id},{request},"call":{call}"#);
        self.running.insert(id, Entry { call, fields });
    }

    /// Without a result, the operation is pending.
    pub(super) fn end(&mut self, id: u64, result: Option<(u64, u64)>) {
        let Some(mut entry) = self.running.remove(&id) else { return };
        entry.fields += &match result {
            Some((output, time)) => format!(r#","output":{output},"return":{time}"#),
            None => r#","type":"info""#.into(),
        };
        let is_hidden = result.is_none() && self.flaw == Some(Flaw::HidesTimeouts);
        let room = if result.is_some() { self.room } else { self.room + 1 };
        let has_room = self.buffer.len() < room && !is_hidden;
        self.pending += u64::from(result.is_none() && !is_hidden);
        match has_room {
            true => self.buffer.push(entry),
            false => self.dropped += u32::from(self.flaw != Some(Flaw::HidesDrops)),
        }
    }

    /// Ends all that is running as pending.
    pub(super) fn give_up(&mut self) {
        while let Some(&id) = self.running.keys().next() {
            self.end(id, None);
        }
    }

    pub(super) fn report(&mut self, through: u64, leave: bool) {
        let list =
            |it: &Entry| Entry { fields: format!(r#"{},"type":"invoke""#, it.fields), ..*it };
        let running = self.running.values().filter(|_| self.flaw != Some(Flaw::HidesRunning));
        let mut records: Vec<_> = running.map(list).collect();
        self.buffer.sort_by_key(|it| it.call);
        records.append(&mut self.buffer);
        let mut rest = &records[..];
        loop {
            let (batch, later) = rest.split_at(rest.len().min(BATCH));
            let query = BatchQuery {
                run: self.run.clone(),
                batch: self.next_batch,
                through: later.iter().map(|it| it.call).fold(through, u64::min),
                more: !later.is_empty(),
                dropped: std::mem::take(&mut self.dropped),
                pending: self.pending,
                leave: leave && later.is_empty(),
                ..BatchQuery::default()
            };
            let text = batch.iter().flat_map(|it| [&it.fields, "}\n"]).collect();
            self.outbox.push_back((query, text));
            self.next_batch += 1;
            rest = later;
            if rest.is_empty() {
                break;
            }
        }
    }

    /// The next attempt to send the first batch.
    pub(super) fn request(&self, now: Nanos) -> Option<(BatchQuery, String)> {
        let (query, text) = self.outbox.front()?.clone();
        let (stamp, heard) = self.answer.clone().unzip();
        Some((BatchQuery { sent: Some(self.clock(now)), stamp, heard, ..query }, text))
    }

    pub(super) fn hear(&mut self, stamp: String, now: Nanos) {
        self.answer = Some((stamp, self.clock(now)));
    }
}
