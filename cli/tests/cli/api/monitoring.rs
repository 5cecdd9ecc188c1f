//! `linmon`, with every feature.

use std::error::Error;
use std::hash::{Hash, RandomState};
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{self, Ordering::SeqCst};
use std::time::Duration;

use crossbeam_queue::{ArrayQueue, SegQueue};
use linmon::harness::{Failure, Harness, Rng};
use linmon::models::{BoundedQueue, Map, Queue, QueueOp, Set, SetOp, Word};
use linmon::prometheus::{self, Registry};
use linmon::ready::{Pinned, Tagged, TaggedQueue};
use linmon::{
    Announcement, Budget, Builder, Certificate, Ending, Enforced, Limits, Monitor, Monitored, Nats,
    NatsError, NoCertificate, Outcome, Overload, Refusal, Report, Spec, StartError, StartState,
    View, Views, Violation, Witness, Worker,
};
#[expect(
    unused_imports,
    reason = "they are used under the name of the crate that defines them"
)]
use linmon::{
    Data, Effect, Evidence, EvidenceError, FileCheck, FileError, Keyed, Model, Operation, Reason,
    Resume, Verdict, Verification, certify, check, conditions,
};

use super::{Fallible, Shareable, implement};

const ADD: SetOp<u8> = SetOp::Add(1);

fn monitors(registry: &Registry, time: Duration) -> Fallible {
    let limits = Limits::default().body(1_usize).objects(1_usize).open(1_usize).backlog(1_usize);
    let nats = Nats::new("url").name("name").credentials("file").root_certificates("file");
    let nats =
        nats.client_certificate("certificate", "key").when_reachable().retention(1_u64, time);
    let nats: Nats = nats.compare_as_serialized().parts(1_usize).buffer(1_usize);
    let builder: Builder = Monitor::builder()
        .views(Views::Ticket)
        .views(Views::Snapshot)
        .overload(Overload::Block)
        .sample_keys(0.5_f64)
        .verifier_threads(1_usize)
        .log_capacity(1_usize)
        .budget(Budget::default())
        .witness_dir("witnesses")
        .dump_limit(1_u64, 1_u64)
        .on_violation(|_: &Violation| {})
        .redact(|name: &str| name.is_empty())
        .registry(registry)
        .listen(0)
        .listen_when_free("127.0.0.1:0")
        .ingest()
        .token("token")
        .limits(limits.connections(1_usize).request_timeout(time))
        .ship_to(nats.clone())
        .worker(Worker::new(nats).shard(0_usize, 1_usize).model(Set::<u8>::new()));
    let monitor: Monitor = builder.start()?;

    let _: [Monitored<Set<u8>, ()>; 3] = [
        monitor.wrap("set", Set::new(), ()),
        monitor.wrap_from("set", Set::new(), StartState::unknown(), ()),
        monitor.wrap_excused("set", Set::new(), ()),
    ];
    let _: [Enforced<Set<u8>, ()>; 2] =
        [monitor.enforce("set", Set::new(), ()), Enforced::new(Set::new(), (), Budget::default())];
    monitor.set_enabled(false);
    let _: Option<SocketAddr> = monitor.local_addr();
    let _: Report = monitor.finish();
    Ok(())
}

fn start_errors(error: StartError) {
    match error {
        StartError::Listen { address, cause, .. } => drop::<(String, io::Error)>((address, cause)),
        StartError::Journal(cause) | StartError::Thread(cause) => drop::<io::Error>(cause),
        StartError::Nats(cause) => drop::<NatsError>(cause),
        StartError::Metrics(cause) => drop::<prometheus::Error>(cause),
        StartError::Token => {}
        _ => {}
    }
}

fn calls(set: &Monitored<Set<u8>, u16>, enforced: &Enforced<Set<u8>, u16>) {
    let _: bool = set.apply(ADD, |_: &u16| true);
    let _: Result<bool, char> = set.try_apply(ADD, |_: &u16| Err('e'));
    let _: &u16 = set.observe(ADD, |inner| inner, |_: &&u16| Ending::Returned(true));
    let _: [Ending<bool>; 2] = [Ending::Failed, Ending::Pending];
    if let (true, Some(view)) = set.apply_with_view(ADD, |_: &u16| true) {
        let own: Announcement = View::announcement(&view);
        let _: (bool, u64) = (view.contains(own), view.size());
    }
    set.set_enabled(true);
    let _: &str = set.name();
    let _: Result<bool, Refusal> = enforced.apply(ADD, |_: &u16| true);
    let _: Outcome = enforced.outcome();
    let _: [Result<Certificate, NoCertificate>; 2] = [set.certificate(), enforced.certificate()];
}

fn gives<T>(_: impl Future<Output = T> + Send) {}

fn async_calls(set: &Monitored<Set<u8>, u16>) {
    gives::<bool>(set.apply_async(ADD, |_: &u16| async { true }));
    gives::<Result<bool, char>>(set.try_apply_async(ADD, |_: &u16| async { Err('e') }));
    gives::<u16>(set.observe_async(ADD, |inner| async { *inner }, |_: &u16| Ending::Failed));
}

fn harness() {
    let draw = |rng: &mut Rng, _: u64| SetOp::Add(rng.u8(..));
    let harness: Harness<'_> = Harness::new(|| (Set::new(), ()), draw, |(), _| true);
    let harness = harness.rounds(1_u32).operations(1_u64).threads(1_usize).seed(1_u64);
    harness.budget(Budget::default()).witness_dir("witnesses").run();
    let wrap = |monitor: &Monitor| monitor.wrap("set", Set::<u8>::new(), ());
    let result: Result<u64, Failure> =
        Harness::wrapped(wrap, |_, _: &mut Rng, _: u64| {}).try_run();
    if let Err(failure) = result {
        let _: (u64, Option<&Witness>) = (failure.seed(), failure.witness());
    }
}

fn atomics(flag: &Monitored<Word<bool>, atomic::AtomicBool>) {
    macro_rules! common {
        ($it:ident: $type:ty, $($update:ident),*) => {
            let value: $type = $it.load(SeqCst);
            $it.store(value, SeqCst);
            let _: [Result<$type, $type>; 3] = [
                $it.compare_exchange(value, value, SeqCst, SeqCst),
                $it.compare_exchange_weak(value, value, SeqCst, SeqCst),
                $it.fetch_update(SeqCst, SeqCst, Some),
            ];
            $(let _: $type = $it.$update(value, SeqCst);)*
        };
    }
    macro_rules! integers {
        ($($atomic:ident: $type:ty),*) => {$(
            let _ = |it: &Monitored<Word<$type>, atomic::$atomic>| {
                common!(it: $type, swap, fetch_and, fetch_nand, fetch_or, fetch_xor, fetch_add, fetch_sub, fetch_max, fetch_min);
            };
        )*};
    }

    common!(flag: bool, swap, fetch_and, fetch_nand, fetch_or, fetch_xor);
    let _: bool = flag.fetch_not(SeqCst);
    integers!(AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize);
    integers!(AtomicI8: i8, AtomicI16: i16, AtomicI32: i32, AtomicI64: i64, AtomicIsize: isize);
}

type Table<T> = Monitored<Map<String, u8>, T>;

fn maps(
    dash: &Table<dashmap::DashMap<String, u8>>,
    skip: &Table<crossbeam_skiplist::SkipMap<String, u8>>,
    papaya: &Table<papaya::HashMap<String, u8>>,
    scc: &Table<scc::HashMap<String, u8>>,
) {
    let key = String::new;
    let _: (Option<u8>, Option<(String, u8)>) = (dash.insert(key(), 1), dash.remove("k"));
    let _: [Option<dashmap::mapref::one::Ref<'_, String, u8>>; 2] =
        [dash.get("k"), Some(dash.get_or_insert(key(), 1))];

    let () = skip.insert(key(), 1);
    let _: [Option<u8>; 2] = [skip.get("k"), skip.remove("k")];

    let pinned: Pinned<'_, String, u8, RandomState> = papaya.pin();
    let _: [Option<&u8>; 3] = [pinned.insert(key(), 1), pinned.get("k"), pinned.remove("k")];
    let _: Result<&u8, papaya::OccupiedError<'_, u8>> = pinned.try_insert(key(), 1);
    let _: &u8 = pinned.get_or_insert(key(), 1);
    let _: [bool; 3] = [dash.contains_key("k"), skip.contains_key("k"), pinned.contains_key("k")];

    let _: Result<(), (String, u8)> = scc.insert_sync(key(), 1);
    let _: [Option<u8>; 2] = [scc.upsert_sync(key(), 1), scc.read_sync("k", |_, value| *value)];
    let _: (bool, Option<(String, u8)>) = (scc.contains_sync("k"), scc.remove_sync("k"));
    gives::<Result<(), (String, u8)>>(scc.insert_async(key(), 1));
    gives::<Option<u8>>(scc.upsert_async(key(), 1));
    gives::<Option<u8>>(scc.read_async("k", |_, value| *value));
    gives::<bool>(scc.contains_async("k"));
    gives::<Option<(String, u8)>>(scc.remove_async("k"));
}

fn queues(
    segments: &Monitored<Queue<u8>, SegQueue<u8>>,
    tagged_segments: &Monitored<TaggedQueue, SegQueue<Tagged<u8>>>,
    array: &Monitored<Queue<u8>, ArrayQueue<u8>>,
    bounded_array: &Monitored<BoundedQueue<u8>, ArrayQueue<u8>>,
    tagged_array: &Monitored<TaggedQueue, ArrayQueue<Tagged<u8>>>,
) {
    let _: [(Option<u8>, usize, bool); 5] = [
        (segments.pop(), segments.len(), segments.is_empty()),
        (tagged_segments.pop(), tagged_segments.len(), tagged_segments.is_empty()),
        (array.pop(), array.len(), array.is_empty()),
        (bounded_array.pop(), bounded_array.len(), bounded_array.is_empty()),
        (tagged_array.pop(), tagged_array.len(), tagged_array.is_empty()),
    ];
    let _: [bool; 3] = [array.is_full(), bounded_array.is_full(), tagged_array.is_full()];
    let _: [usize; 3] = [array.capacity(), bounded_array.capacity(), tagged_array.capacity()];
    let _: [(); 2] = [segments.push(1), tagged_segments.push(1)];
    let _: [Result<(), u8>; 3] = [array.push(1), bounded_array.push(1), tagged_array.push(1)];
    let _: (u64, u8) = (Tagged::new(1).tag(), Tagged::new(1).into_inner());
}

fn traits() {
    implement!(Monitor => Shareable);
    implement!(Builder => std::fmt::Debug + Send);
    implement!(Monitored<Set<u8>, ()>, Enforced<Set<u8>, ()>, Nats, Worker => Shareable + Clone);
    implement!(Views, Announcement, Ending<u8>, Limits => Shareable + Copy + Eq);
    implement!(View => Shareable + Clone + Eq);
    implement!(Views, Announcement => Hash);
    implement!(Views, Limits, TaggedQueue => Default);
    implement!(StartError, NatsError, Failure => Shareable + Error);
    implement!(TaggedQueue => Spec<Op = QueueOp<u64>> + Copy);
}
