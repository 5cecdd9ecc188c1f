//! A simulated object, whose events reach a checker through lost batches and restarts.

use std::collections::HashMap;

use fastrand::Rng;
use serde_json::{Value as Json, json};

use super::{NewEvents, PostedHistory};
use crate::check::{Checker, Outcome, Setup};
use crate::dynamic::{Builtin, ObjectPart, Op};
use crate::erased::to_json;
use crate::{Budget, FileCheck, Model, Verdict};

/// A run is slow, so there are fewer than usual unless a number is asked for.
fn seeds() -> u64 {
    crate::testing::seeds_or(330)
}

/// A model's name, and a way to draw `f`, the key and the input, given a fresh number.
type Subject = (&'static str, fn(&mut Rng, u32) -> (&'static str, Json, Json));

fn one_of<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

const SUBJECTS: &[Subject] = &[
    ("register", |rng, n| (one_of(rng, &["read", "write"]), Json::Null, json!({ "n": [n, 0.5] }))),
    ("cas-register", |rng, _| {
        (one_of(rng, &["read", "write", "cas"]), Json::Null, json!([rng.u8(..2), rng.u8(..2)]))
    }),
    ("multi-register", |rng, n| {
        let step = |rng: &mut Rng| json!([one_of(rng, &["r", "w"]), one_of(rng, &["x", "y"]), n]);
        ("txn", Json::Null, json!([step(rng), step(rng)]))
    }),
    ("counter", |rng, n| (one_of(rng, &["read", "add", "fetch-add"]), Json::Null, n.into())),
    ("set", |rng, _| (one_of(rng, &["add", "remove", "contains"]), Json::Null, rng.u8(..2).into())),
    ("map", |rng, n| {
        (one_of(rng, &["get", "put", "insert", "remove"]), rng.u8(..2).into(), n.into())
    }),
    ("kv", |rng, n| (one_of(rng, &["get", "put", "append"]), "k".into(), n.to_string().into())),
    ("queue", |rng, n| (one_of(rng, &["enqueue", "dequeue"]), Json::Null, n.into())),
    ("stack", |rng, n| (one_of(rng, &["push", "pop"]), Json::Null, n.into())),
    ("priority-queue", |rng, n| (one_of(rng, &["insert", "poll"]), Json::Null, n.into())),
    ("deque", |rng, n| {
        (one_of(rng, &["push-back", "pop-front", "pop-back"]), Json::Null, n.into())
    }),
];

/// A batch, and what its recorder would restate before it.
struct Batch {
    restated: Vec<Json>,
    events: Vec<Json>,
}

struct Client {
    invocation: Json,
    op: Op,
    result: Option<Json>,
    has_timed_out: bool,
}

fn with(event: &Json, kind: &str, value: Json) -> Json {
    let mut event = event.clone();
    (event["type"], event["value"]) = (kind.into(), value);
    event
}

/// Some calls fail, and some time out and take effect later. If it `is_broken`, some effects are lost.
fn simulate((name, draw): Subject, is_broken: bool, rng: &mut Rng) -> Vec<Batch> {
    let (model, mut states) = (Builtin::named(name).unwrap(), HashMap::new());
    let (mut clients, mut timed_out) = (Vec::<Client>::new(), Vec::new());
    let mut batches = vec![Batch { restated: Vec::new(), events: Vec::new() }];
    for number in 0..120 {
        if rng.u8(..8) == 0 {
            let running =
                clients.iter().filter(|it| !it.has_timed_out).map(|it| it.invocation.clone());
            let restated = timed_out.iter().cloned().chain(running).collect();
            batches.push(Batch { restated, events: Vec::new() });
        }
        let (events, at) = (&mut batches.last_mut().unwrap().events, rng.usize(..4));
        let Some(client) = clients.get_mut(at) else {
            let (f, key, value) = draw(rng, number);
            let process = one_of(rng, &[json!(number), json!(format!("client {number}"))]);
            let op = model.decode(f, (&value).into()).unwrap();
            let invocation =
                json!({"process": process, "type": "invoke", "f": f, "key": key, "value": value});
            events.push(invocation.clone());
            clients.push(Client { invocation, op, result: None, has_timed_out: false });
            continue;
        };
        match (client.result.take(), rng.u8(..20)) {
            (None, 3..) if client.has_timed_out => continue,
            (None, 0) if !client.has_timed_out => {
                events.push(with(&client.invocation, "fail", Json::Null))
            }
            (None, 1) if !client.has_timed_out => {
                let info = with(&client.invocation, "info", Json::Null);
                timed_out.extend([client.invocation.clone(), info.clone()]);
                events.push(info);
                client.has_timed_out = true;
                continue;
            }
            (None, luck) => {
                let part = ObjectPart::of((&client.invocation["key"]).into(), &client.op);
                let state = states.entry(part).or_insert_with(|| model.initial());
                let mut lost = state.clone();
                let state = if is_broken && luck == 2 { &mut lost } else { state };
                client.result = Some(to_json(&model.step(state, &client.op)));
                continue;
            }
            (Some(_), _) if client.has_timed_out => {}
            (Some(result), _) => events.push(with(&client.invocation, "ok", result)),
        }
        clients.remove(at);
    }
    batches
}

fn text<'a>(events: impl IntoIterator<Item = &'a Json>) -> String {
    events.into_iter().map(|event| format!("{event}\n")).collect()
}

/// One run of the service, for one object.
struct Run {
    history: PostedHistory,
    checker: Checker<ObjectPart, Builtin>,
    operations: u64,
}

impl Run {
    fn new(name: &str, is_distinct: bool) -> Self {
        let model = |is_distinct| Builtin::named(name).unwrap().without_null_items(is_distinct);
        let model = || model(is_distinct).or_else(|_| model(false)).unwrap();
        let setup = Setup { resumes: true, ..Setup::new(model(), Budget::default()) };
        let (history, checker) = (PostedHistory::new(model(), false), Checker::new(setup, 1 << 16));
        Self { history, checker, operations: 0 }
    }

    fn feed(&mut self, added: NewEvents) {
        self.operations += added.logged;
        added.events.into_iter().for_each(|event| self.checker.feed(event));
        self.checker.flush(added.horizon);
    }

    fn post(&mut self, text: &str, follows_gap: bool, open: Option<usize>) {
        let parsed =
            self.history.parse(text.as_bytes(), follows_gap, open, &mut |_| Ok(())).unwrap();
        let added = self.history.commit(parsed);
        self.feed(added);
    }

    fn take_over(&mut self, snapshot: &str) {
        let added = self.history.take_over(&[&serde_json::from_str(snapshot).unwrap()], true);
        self.feed(added);
    }

    fn finish(mut self) -> Outcome {
        self.checker.finish(self.history.time());
        let (mut outcome, tally) = (Outcome::default(), self.checker.tally());
        self.checker.findings().for_each(|finding| outcome.note(finding));
        assert_eq!(tally.checked + tally.unchecked + tally.failed, self.operations);
        outcome.count(tally);
        outcome
    }
}

#[test]
fn a_whole_stream_has_the_verdict_of_the_same_events_in_a_file() {
    let mut violations = 0;
    for seed in 0..seeds() / 2 {
        let rng = &mut Rng::with_seed(seed);
        let subject = one_of(rng, SUBJECTS);
        let (batches, mut run) = (simulate(subject, true, rng), Run::new(subject.0, rng.bool()));
        for Batch { restated, events } in &batches {
            let restated = rng.bool().then_some(restated);
            run.post(
                &text(restated.into_iter().flatten().chain(events)),
                false,
                restated.map(Vec::len),
            );
        }
        let file = std::io::Cursor::new(text(batches.iter().flat_map(|it| &it.events)));
        let expected =
            FileCheck::new(subject.0).unwrap().threads(1).check_reader(file).unwrap().verdict();
        assert_eq!(run.finish().verdict(), expected, "seed {seed}");
        violations += u64::from(expected == Verdict::Violation);
    }
    assert!(violations > seeds() / 20, "{violations}");
}

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    /// The object loses effects.
    Object,
    /// The recorder and the journal leave out what timed out.
    Memory,
}

/// The outcomes of the runs that began with a gap or a restart.
fn after_mishaps(seed: u64, flaw: Flaw) -> Vec<Outcome> {
    let rng = &mut Rng::with_seed(seed);
    let (subject, is_distinct) = (one_of(rng, SUBJECTS), rng.bool());
    let (mut run, mut outcomes, mut follows_gap) =
        (Run::new(subject.0, is_distinct), Vec::new(), true);
    for Batch { mut restated, events } in
        simulate(subject, flaw == Flaw::Object, rng).into_iter().skip(1)
    {
        match rng.u8(..10) {
            0 => {
                follows_gap = true;
                continue;
            }
            1 => {
                let earlier = std::mem::replace(&mut run, Run::new(subject.0, is_distinct));
                let mut snapshot = to_json(&earlier.history.snapshot());
                if flaw == Flaw::Memory {
                    snapshot["pending"] = json!([]);
                }
                run.take_over(&snapshot.to_string());
                outcomes.push(earlier.finish());
            }
            2 => {
                let added = run.history.restart(true);
                run.feed(added);
            }
            _ => {}
        }
        if flaw == Flaw::Memory {
            let last_info = restated.iter().rposition(|event| event["type"] == "info");
            restated.drain(..last_info.map_or(0, |at| at + 1));
        }
        let restated = (rng.u8(..4) > 0).then_some(&restated);
        let text = text(restated.into_iter().flatten().chain(&events));
        run.post(&text, std::mem::take(&mut follows_gap), restated.map(Vec::len));
    }
    outcomes.push(run.finish());
    outcomes
}

#[test]
fn lost_batches_and_restarts_raise_no_false_alarm() {
    let mut checked = 0;
    for seed in 0..seeds() {
        for outcome in after_mishaps(seed, Flaw::None) {
            assert!(
                outcome.witness.is_none() && outcome.reason.is_none(),
                "seed {seed}: {outcome}"
            );
            checked += outcome.checked;
        }
    }
    assert!(checked > 5 * seeds(), "checking hardly ever resumes: {checked}");
}

#[test]
fn a_bug_after_them_is_caught_and_so_is_forgetting_what_timed_out() {
    for flaw in [Flaw::Object, Flaw::Memory] {
        assert!(
            (0..1000).flat_map(|seed| after_mishaps(seed, flaw)).any(|it| it.witness.is_some())
        );
    }
}

#[test]
fn a_bad_event_is_refused_with_its_line_and_its_cause() {
    let mut run = Run::new("queue", false);
    run.post(r#"{"process":0,"type":"invoke","f":"dequeue"}"#, false, None);
    let long = format!(r#"{{"process":"{}","type":"invoke","f":"dequeue"}}"#, "x".repeat(201));
    for (event, open, cause) in [
        (r#"{"process":0,"type":"invoke","f":"dequeue"}"#, None, "line 2: process 0 invokes again"),
        (r#"{"process":2,"type":"ok","f":"dequeue"}"#, None, "line 2: a completion without"),
        (r#"{"process":0,"type":"ok","f":"peek"}"#, None, "line 2: the completion is of `peek`"),
        (
            r#"{"process":0,"type":"ok","f":"dequeue","key":1}"#,
            None,
            "line 2: the completion has the key",
        ),
        (r#"{"process":0,"type":"ok","f":"dequeue","result":1}"#, None, "no record gives a result"),
        (
            r#"{"process":2,"type":"invoke","f":"enqueue","value":null}"#,
            None,
            "line 2: null cannot be",
        ),
        (r#"{"process":2,"f":"dequeue","call":1,"return":2}"#, None, "line 2: this is an interval"),
        (&long, None, "line 2: `process` is longer"),
        (
            r#"{"process":1,"type":"ok","f":"peek"}"#,
            Some(2),
            "line 2: the events that `open` counts",
        ),
        ("", Some(2), "`open` is 2, but there are only 1"),
    ] {
        let text = format!("{}\n{event}", r#"{"process":1,"type":"invoke","f":"peek"}"#);
        let error = run
            .history
            .parse(text.as_bytes(), false, open, &mut |_| Ok(()))
            .err()
            .unwrap()
            .to_string();
        assert!(error.starts_with(cause), "{error}");
    }
}

#[test]
fn with_too_many_pending_operations_to_keep_a_restart_is_a_gap() {
    let (mut run, value) = (Run::new("register", false), "x".repeat(1 << 20));
    for count in 1..=8 {
        let write = format!(r#"{{"process":0, "type":"invoke", "f":"write", "value":"{value}"}}"#);
        run.post(&(write + r#"{"process":0, "type":"info", "f":"write"}"#), false, None);
        if count < 7 {
            continue;
        }
        let mut next = PostedHistory::new(Builtin::named("register").unwrap(), false);
        next.take_over(&[&run.history.snapshot()], true);
        assert_eq!(next.is_in_gap(), count == 8);
    }
}

#[test]
fn posted_events_are_understood_as_those_of_a_file_are() {
    for (name, script) in [
        (
            "mutex",
            "0 :invoke :acquire nil|0 :ok :acquire true|1 :invoke :acquire nil|1 :ok :acquire false",
        ),
        (
            "queue",
            "0 :invoke :enqueue 1|0 :ok :enqueue :FULL|0 :invoke :dequeue nil|0 :ok :dequeue nil",
        ),
        (
            "register",
            "0 :invoke :write nil|0 :info :log 1|0 :ok :write 7|0 :invoke :read nil|0 :ok :read 7",
        ),
        ("readable-set", "0 :invoke :add 1|0 :info :add 1|1 :invoke :read nil|1 :ok :read #{1}"),
    ] {
        let mut run = Run::new(name, false);
        run.post(&(script.replace('|', "\n") + "\n"), false, None);
        assert_eq!(run.finish().verdict(), Verdict::Linearizable, "{script}");
    }
}

#[test]
fn posted_events_that_would_be_misread_are_refused() {
    let pairs = "0 :invoke :read [1 nil]\n";
    for (name, earlier, text, cause) in [
        ("register", "", pairs, "\"independent\":true"),
        (
            "register",
            "0 :invoke :write nil\n",
            "0 :ok :write 7\n",
            "give the value in the invocation",
        ),
        ("set", "", "0 :invoke :read nil\n", "readable-set"),
        ("word:u8", "", "0 :invoke :store 300\n", "does not fit"),
    ] {
        let mut run = Run::new(name, false);
        run.post(earlier, false, None);
        let error = run.history.parse(text.as_bytes(), false, None, &mut |_| Ok(())).err().unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
    let independent = PostedHistory::new(Builtin::named("register").unwrap(), true);
    assert!(independent.parse(pairs.as_bytes(), false, None, &mut |_| Ok(())).is_ok());
}

#[test]
fn a_posted_word_that_may_be_the_previous_value_raises_no_false_alarm() {
    for (first, answer, read, verdict) in [
        ("failed", "failed", "running", Verdict::Linearizable),
        ("pending", "pending", "pending", Verdict::Violation),
        ("new", "failed", "running", Verdict::Linearizable),
        ("new", "failed", "new", Verdict::Linearizable),
        ("new", "timeout", "new", Verdict::Linearizable),
    ] {
        let mut run = Run::new("register", false);
        for (f, input, output) in
            [("write", first, first), ("write", "running", answer), ("read", "any", read)]
        {
            run.post(&format!("0 :invoke :{f} :{input}\n0 :ok :{f} :{output}\n"), false, None);
        }
        assert_eq!(run.finish().verdict(), verdict, "{first}, {answer}, {read}");
    }
}

#[test]
fn extra_fields_of_posted_events_stay_extra() {
    let stale = r#"{"k":1,"process":0,"type":"invoke","f":"write","value":1} {"k":2,"process":0,"type":"ok","f":"write"}
        {"k":3,"process":0,"type":"invoke","f":"read"} {"k":4,"process":0,"type":"ok","f":"read","value":null}"#;
    let blank =
        r#"{"process":0,"type":"invoke","f":"read"} {"v":1,"output":1,"process":0,"type":"ok"}"#;
    for (is_literal, text, verdict) in [
        (false, stale, Verdict::Violation),
        (true, stale, Verdict::Violation),
        (true, blank, Verdict::Linearizable),
    ] {
        let mut run = Run::new("register", false);
        if is_literal {
            run.history.trust_requests(true);
        }
        run.post(text, false, None);
        assert_eq!(run.finish().verdict(), verdict, "{text}");
    }
}
