//! The clients' side of an operation's origin: its call site, its thread or task, and its label.
//!
//! Noting a caller is a read of a thread-local and two stores. Only a label costs more.

use std::cell::Cell;
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::sync::{Arc, OnceLock};

use linmon_monitor::runtime::OperationOrigin;

/// Where a method of the wrapped object was called.
pub(crate) type Site = &'static Location<'static>;

/// How many different names of threads are remembered. Threads with further names are known by their numbers.
const MOST_NAMES: usize = 4096;

/// How many places are tried for a name.
const PROBES: usize = 32;

/// An open-addressed set, from which no name is ever removed.
static THREAD_NAMES: [OnceLock<Box<str>>; MOST_NAMES] = [const { OnceLock::new() }; MOST_NAMES];

thread_local! {
    static THIS_THREAD: Cell<Actor> = const { Cell::new(Actor::UNKNOWN) };
    /// Set while the user's function makes a label, since that function may itself use a monitored object.
    static IS_LABELLING: Cell<bool> = const { Cell::new(false) };
}

/// What is noted of each operation's origin.
#[derive(Clone, Default)]
pub(crate) enum OriginSettings {
    Off,
    #[default]
    Plain,
    Labelled(Arc<dyn Fn() -> Option<String> + Send + Sync>),
}

/// The site of a call that is about to be announced.
#[derive(Clone, Copy)]
pub(super) struct CallSite {
    pub(super) site: Site,
    /// Whether the call is a future, which belongs to a task rather than to a thread.
    pub(super) is_future: bool,
}

impl CallSite {
    #[inline(always)]
    pub(super) fn blocking(site: Site) -> Self {
        Self { site, is_future: false }
    }
}

/// Who made a call, and where. Sites are compared by address.
#[derive(Clone, Copy, Eq)]
pub(super) struct Caller {
    site: Site,
    actor: Actor,
}

/// A [`Caller`] in a log. It is no larger than a caller alone.
pub(super) enum LoggedCaller {
    Plain(Caller),
    /// `None` once the reader has taken it, and where no caller is noted.
    Labelled(Option<Box<(Caller, Box<str>)>>),
}

impl Default for LoggedCaller {
    fn default() -> Self {
        Self::Labelled(None)
    }
}

impl Caller {
    #[inline(always)]
    pub(super) fn of(CallSite { site, is_future }: CallSite) -> Self {
        let task = if is_future { Actor::this_task() } else { None };
        Self { site, actor: task.unwrap_or_else(Actor::this_thread) }
    }

    /// The caller with the label that `labeller` gives. If that panics, there is no label.
    #[cold]
    pub(super) fn labelled(self, labeller: &dyn Fn() -> Option<String>) -> LoggedCaller {
        if IS_LABELLING.replace(true) {
            return LoggedCaller::Plain(self);
        }
        let label = catch_unwind(AssertUnwindSafe(labeller)).unwrap_or_default();
        IS_LABELLING.set(false);
        label.map_or(LoggedCaller::Plain(self), |label| {
            LoggedCaller::Labelled(Some(Box::new((self, OperationOrigin::shortened(label)))))
        })
    }

    /// A number that is equal for equal callers, and whose highest bits are spread evenly.
    #[inline(always)]
    pub(super) fn spread(self) -> u64 {
        (std::ptr::from_ref(self.site).addr() as u64 ^ self.actor.0.rotate_left(16))
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    pub(super) fn origin(self) -> OperationOrigin {
        let mut origin = OperationOrigin::default();
        origin.site = Some(self.site.to_string());
        self.actor.describe(&mut origin);
        origin
    }
}

impl PartialEq for Caller {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.site, other.site) && self.actor == other.actor
    }
}

impl Hash for Caller {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.spread().hash(state);
    }
}

/// A thread or a task: its id, and in the lowest 16 bits the place of its name in [`THREAD_NAMES`], `NAMELESS` or `TASK`.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Actor(u64);

impl Actor {
    /// No id is zero.
    const UNKNOWN: Self = Self(0);
    const NAMELESS: u16 = u16::MAX;
    const TASK: u16 = u16::MAX - 1;

    fn new(id: impl Hash, kind: u16) -> Self {
        let mut number = IdNumber(0);
        id.hash(&mut number);
        Self(number.finish() << 16 | u64::from(kind))
    }

    #[inline(always)]
    fn this_thread() -> Self {
        match THIS_THREAD.get() {
            Self::UNKNOWN => Self::register_thread(),
            known => known,
        }
    }

    #[cold]
    #[inline(never)]
    fn register_thread() -> Self {
        let thread = std::thread::current();
        let name = thread.name().and_then(place_of_name).unwrap_or(Self::NAMELESS);
        THIS_THREAD.set(Self::new(thread.id(), name));
        THIS_THREAD.get()
    }

    fn this_task() -> Option<Self> {
        cfg_select! {
            feature = "tokio-tasks" => tokio::task::try_id().map(|id| Self::new(id, Self::TASK)),
            _ => None,
        }
    }

    fn describe(self, origin: &mut OperationOrigin) {
        let (id, kind) = (Some(self.0 >> 16), self.0 as u16);
        if kind == Self::TASK {
            origin.task = id;
        } else {
            let name = THREAD_NAMES.get(usize::from(kind)).and_then(OnceLock::get);
            (origin.thread, origin.thread_name) = (id, name.map(ToString::to_string));
        }
    }
}

/// Where `name` is in [`THREAD_NAMES`], to which it is added if there is room.
fn place_of_name(name: &str) -> Option<u16> {
    let name = OperationOrigin::shortened(name.to_owned());
    let first = foldhash::fast::FixedState::default().hash_one(&name) as usize % MOST_NAMES;
    let mut places = (first..first + PROBES).map(|place| place % MOST_NAMES);
    places.find(|&place| *THREAD_NAMES[place].get_or_init(|| name.clone()) == name)?.try_into().ok()
}

/// Takes the number out of the id of a thread or a task. Those show it only to a formatter, which is slow, and to a hasher.
struct IdNumber(u64);

impl Hasher for IdNumber {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.try_into().map_or(self.0, u64::from_ne_bytes);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

impl fmt::Debug for OriginSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Off => "Off",
            Self::Plain => "Plain",
            Self::Labelled(_) => "Labelled",
        })
    }
}
