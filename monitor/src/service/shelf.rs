//! The witnesses that the service shows: the dumps in its folder, and those that have none.

use std::fs::{self, Metadata};
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use foldhash::HashMap;
use serde::Serialize;

use super::ingest::Ingest;
use crate::runtime::{UndumpedWitnesses, lock};
use crate::witness::Witness;

/// A larger file is not taken for a dump.
const LARGEST_DUMP: u64 = 64 << 20;

/// What the ids of witnesses without a dump begin with. No dump has a dot in its id.
const IN_MEMORY: &str = "memory.";

/// What the ids of the witnesses that only a journal has begin with.
const IN_JOURNAL: &str = "journal.";

/// The id that `witness` has in a journal. It depends on the contents alone.
fn journal_id(witness: &Witness) -> String {
    let json = serde_json::to_vec(witness).unwrap_or_default();
    format!("{IN_JOURNAL}{:08x}", crc32fast::hash(&json))
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Listing {
    pub(super) id: String,
    pub(super) object: Option<String>,
    pub(super) model: String,
    /// In seconds since 1970.
    pub(super) time: f64,
    #[serde(skip)]
    journal_id: String,
}

impl Listing {
    fn of(id: String, witness: &Witness, time: SystemTime) -> Self {
        let time = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let (object, model) = (witness.object.clone(), witness.model.clone());
        Self { id, object, model, time, journal_id: journal_id(witness) }
    }
}

/// The time and the size of a file, which change if it does.
type Watermark = (SystemTime, u64);

pub(super) struct WitnessStore {
    dir: Option<PathBuf>,
    undumped: Arc<UndumpedWitnesses>,
    ingest: Option<Arc<Ingest>>,
    /// The files as they were last seen, by id. Those that are no witnesses have no listing.
    seen: Mutex<HashMap<String, (Watermark, Option<Listing>)>>,
}

impl WitnessStore {
    pub(super) fn new(
        dir: Option<PathBuf>,
        undumped: Arc<UndumpedWitnesses>,
        ingest: Option<Arc<Ingest>>,
    ) -> Self {
        Self { dir, undumped, ingest, seen: Mutex::default() }
    }

    fn in_journals(&self) -> impl Iterator<Item = (Witness, SystemTime)> {
        self.ingest.iter().flat_map(|ingest| ingest.earlier_witnesses())
    }

    /// The newest first. A folder that cannot be read has none, as when dumps cannot be written to it.
    pub(super) fn list(&self) -> Vec<Listing> {
        let mut seen = lock(&self.seen);
        let files = self.dir.iter().flat_map(fs::read_dir).flatten().flatten();
        let look = |file: fs::DirEntry| {
            let id = file.file_name().to_str()?.strip_suffix(".json")?.to_owned();
            let watermark = watermark(file.metadata()).ok()?;
            let listing = match seen.remove(&id) {
                Some((earlier, listing)) if earlier == watermark => listing,
                _ => self.read(&id).map(|witness| Listing::of(id.clone(), &witness, watermark.0)),
            };
            Some((id, (watermark, listing)))
        };
        *seen = files.filter_map(look).collect();

        let mut listings: Vec<_> = seen.values().filter_map(|(_, it)| it.clone()).collect();
        listings.extend(self.undumped.all().iter().map(|(number, time, witness)| {
            Listing::of(format!("{IN_MEMORY}{number}"), witness, *time)
        }));
        for (witness, time) in self.in_journals() {
            let id = journal_id(&witness);
            if listings.iter().all(|listing| listing.journal_id != id) {
                listings.push(Listing::of(id, &witness, time));
            }
        }
        listings.sort_by(|a, b| b.time.total_cmp(&a.time).then_with(|| b.id.cmp(&a.id)));
        listings
    }

    pub(super) fn get(&self, id: &str) -> Option<Witness> {
        if id.starts_with(IN_JOURNAL) {
            return self.in_journals().map(|(witness, _)| witness).find(|it| journal_id(it) == id);
        }
        let Some(wanted) = id.strip_prefix(IN_MEMORY) else { return self.read(id) };
        let found = self.undumped.all().into_iter().find(|(it, ..)| it.to_string() == wanted);
        found.map(|(.., witness)| Witness::clone(&witness))
    }

    /// Only a plain file in the folder itself is read, and only a witness is given out.
    fn read(&self, id: &str) -> Option<Witness> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
        let path =
            self.dir.as_ref().filter(|_| id.bytes().all(is_plain))?.join(format!("{id}.json"));
        fs::symlink_metadata(&path).ok().filter(|it| it.is_file() && it.len() <= LARGEST_DUMP)?;
        Witness::from_json(&fs::read(path).ok()?).ok()
    }
}

fn watermark(metadata: io::Result<Metadata>) -> io::Result<Watermark> {
    metadata.and_then(|metadata| Ok((metadata.modified()?, metadata.len())))
}
