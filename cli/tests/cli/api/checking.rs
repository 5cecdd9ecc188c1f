//! `linmon-monitor`.

use std::error::Error;
use std::fmt::Display;
use std::hash::Hash;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use linmon::serde::Serialize;
use linmon::serde::de::DeserializeOwned;
use linmon_monitor::conditions::{
    Condition, Conditional, Effort, IntervalLinearizable, IntervalSequential, OneShot,
    SetLinearizable, SetSequential, Task,
};
use linmon_monitor::models::{
    Access, BoundedQueue, CasRegister, CasRegisterOp, Counter, CounterOp, Deque, DequeOp, Entry,
    EntryOp, Kv, KvOp, Map, MapOp, MultiRegister, MultiRegisterOp, Mutex, MutexOp, PriorityQueue,
    PriorityQueueOp, Queue, QueueOp, Register, RegisterOp, Registers, Reply, Set, SetOp, Stack,
    StackOp, Text, Word, WordOp,
};
use linmon_monitor::{
    Budget, Certificate, Data, Effect, Evidence, EvidenceError, FileCheck, FileError, Keyed, Model,
    NoCertificate, Operation, Outcome, Overload, Reason, Refusal, Report, Resume, Spec, StartState,
    Verdict, Verification, Violation, Witness, certify, check,
};

use super::{Fallible, Shareable, implement};

fn histories() -> Fallible {
    let budget: Budget = Budget::default().time(Duration::ZERO).memory(1_usize);
    let read = Operation::completed(0_u64, RegisterOp::Read, Reply::Value(1_u8), 1_u64, 2_u64);
    let _: (u64, &RegisterOp<u8>, Option<&Reply<u8>>) = (read.process(), read.op(), read.result());
    let _: (u64, Option<u64>) = (read.call_time(), read.return_time());
    let history = [read, Operation::pending(1, RegisterOp::Write(1), 0)];
    let _: Outcome = check(Register::new(0), history.clone(), budget);
    let _: Result<Certificate, NoCertificate> = certify(Register::new(0), history, budget);

    let _: &[&str] = FileCheck::MODELS;
    let files = FileCheck::new("map")?.initial("{}")?.independent(true).certify(true).redact(true);
    let files: FileCheck = files.budget(budget).threads(1_usize).on_progress(|_: u64| {});
    let _: Outcome = files.check_path("history.jsonl")?;
    let _: Result<Outcome, Option<u64>> =
        files.check_reader(io::stdin()).map_err(|error: FileError| error.line());
    Ok(())
}

fn outcomes(it: &Outcome, report: &Report, violation: &Violation) {
    let (Verdict::Linearizable | Verdict::Violation | Verdict::Unknown) = it.verdict();
    let _: [u64; 6] =
        [it.checked(), it.unchecked(), it.gaps(), it.shipped(), it.pending(), it.concluded()];
    let _: (f64, Option<Reason>) = (it.coverage(), it.reason());
    let _: (Option<&Witness>, Option<&Path>) = (it.witness(), it.dump());
    let _: Option<Result<&Certificate, NoCertificate>> = it.certificate();
    let _: (Verdict, Option<&Outcome>) = (report.verdict(), report.get("cell"));
    let _: Vec<(&str, &Outcome)> = report.iter().collect();
    let _: (&str, &Witness) = (violation.object(), violation.witness());
    let _: Option<&Path> = violation.dump();

    use Reason::*;
    let _ = [Time, Memory, Panic, LateResult, Forgotten, Uncertified, Disagreement, Malformed];
    let _ = [Excused, NoOperations, Shed, Off, Missing, Shipped, UnknownModel, Sampled];
    let _ = [UnknownStart, Unresumable];
    let _ = [NoCertificate::Violation, NoCertificate::Undecided(Time), NoCertificate::Finished];
    let _ = (NoCertificate::from(Time), Overload::Shed, Overload::Block);
    let _ = |witness: Arc<Witness>| [Refusal::Violation(witness), Refusal::Undecided(Time)];
}

fn evidence(json: &[u8], dir: &Path, budget: Budget) -> Fallible {
    let witness: Witness = Witness::from_json(json)?.redacted();
    let _: (&str, Option<&str>) = (witness.model(), witness.object());
    let _: (usize, bool) = (witness.operation_count(), witness.starts_from_checkpoint());
    let _ = format!("{witness} {} {}", witness.timeline(), witness.page());
    let certificate: Certificate = Certificate::from_json(json)?;
    let _: (usize, bool) = (certificate.operation_count(), certificate.starts_from_checkpoint());
    let _: [io::Result<PathBuf>; 2] = [witness.save_in(dir, "a"), certificate.save_in(dir, "a")];
    let either: Evidence = Evidence::from_json(json)?;
    let _: [&str; 2] = [either.model(), certificate.model()];
    let _: [Result<Verification, EvidenceError>; 6] = [
        witness.verify(budget),
        witness.verify_with(&Own, budget),
        certificate.verify(budget),
        certificate.verify_with(&Own, budget),
        either.verify(budget),
        either.verify_with(&Own, budget),
    ];

    use Verification::*;
    let _ = [Confirmed(Box::new(witness.clone())), Refuted, Valid, Invalid(String::new())];
    let _ = [Undecided(Reason::Time), UnknownModel, Redacted];
    let _ = [Evidence::Witness(witness), Evidence::Certificate(certificate)];
    Ok(())
}

fn built_in_models() {
    fn takes<S: Spec>(_: S, _: &[S::Op], _: S::Ret) {}

    let value = Reply::Value(1_u8);
    takes(Register::new(0), &[RegisterOp::Read, RegisterOp::Write(1)], value);
    let cas = [CasRegisterOp::Read, CasRegisterOp::Write(1), CasRegisterOp::Cas(1, 2)];
    takes(CasRegister::new(0), &cas, value);
    takes(Counter::new(0), &[CounterOp::Add(1), CounterOp::FetchAdd(1), CounterOp::Read], value);
    let _: (Counter, CounterOp) = (Counter::new(0_i64), CounterOp::Add(1_i64));
    takes(Set::new(), &[SetOp::Add(1), SetOp::Remove(1), SetOp::Contains(1)], true);
    takes(Mutex, &[MutexOp::Acquire, MutexOp::Release], ());
    let text = String::new;
    takes(Kv, &[KvOp::Get, KvOp::Put(text()), KvOp::Append(text())], Reply::Value(text()));
    let _: [Text; 2] = [Kv.initial(), Text::from("a")];
    let accesses = vec![Access::Read('x', None), Access::Write('x', Some(1))];
    takes(MultiRegister::new(), &[MultiRegisterOp::Txn(accesses.clone())], accesses);
    let _: [Registers<char, u8>; 2] =
        [MultiRegister::new().initial(), [('x', 1)].into_iter().collect()];
    {
        use MapOp::*;
        let all =
            [Get('k'), Put('k', 1), Insert('k', 1), Remove('k'), Contains('k'), TryInsert('k', 1)];
        takes(Map::new(), &all, value);
    }
    {
        use EntryOp::*;
        let entry: Entry<u8> = Map::<char, u8>::new().into_model();
        takes(entry, &[Get, Put(1), Insert(1), Remove, Contains, TryInsert(1)], value);
    }
    {
        use QueueOp::*;
        takes(Queue::new(), &[Enqueue(1), Dequeue, Peek, Len, IsEmpty], value);
        takes(BoundedQueue::new(1_usize), &[Enqueue(1)], value);
    }
    {
        use StackOp::*;
        takes(Stack::new(), &[Push(1), Pop, Peek, Len, IsEmpty], value);
    }
    {
        use PriorityQueueOp::*;
        takes(PriorityQueue::new(), &[Insert(1), Poll, Peek, Len, IsEmpty], value);
    }
    let _: (Queue<u8>, Stack<u8>, PriorityQueue<u8>) =
        (Queue::distinct(), Stack::distinct(), PriorityQueue::distinct());
    {
        use DequeOp::*;
        let all = [PushFront(1), PushBack(1), PopFront, PopBack, PeekFront, PeekBack, Len, IsEmpty];
        takes(Deque::new(), &all, value);
    }
    {
        use WordOp::*;
        takes(
            Word::new(0_u64),
            &[Load, Store(1), Swap(1), CompareExchange(1, 2)],
            Reply::Value(1_i128),
        );
        let _ = [FetchAdd, FetchSub, FetchAnd, FetchNand, FetchOr, FetchXor, FetchMax, FetchMin];
    }
    let _ = [value, Reply::Done, Reply::Empty, Reply::Full, Reply::Flag(true), Reply::Len(1_usize)];
    let _: [Option<u8>; 2] = [Reply::from(true).value(), Reply::from(Some(1)).value()];
}

fn start_states() {
    takes([StartState::default(), StartState::unknown()]);
    takes([StartState::given(|key: &char| u8::from(*key == 'k')), StartState::after([('k', 1)])]);
    let _: Keyed<char, Own> = Keyed::new(Own);

    fn takes(_: [StartState<Keyed<char, Own>>; 2]) {}
}

/// Has every method of each trait.
struct Own;

/// Has only the methods that are required.
struct Minimal;

impl Model for Own {
    type State = u8;
    type Op = u16;
    type Ret = u32;

    fn initial(&self) -> u8 {
        0
    }

    fn step(&self, _: &mut u8, _: &u16) -> u32 {
        0
    }

    fn is_enabled(&self, _: &u8, _: &u16) -> bool {
        true
    }

    fn alternatives(&self, _: &u8, _: &u16, _: Option<&u32>) -> Vec<(u8, u32)> {
        Vec::new()
    }

    fn effect(&self, _: &u16, _: Option<&u32>) -> Effect {
        [Effect::Updates, Effect::Reads, Effect::Overwrites, Effect::Appends][0]
    }

    fn can_precede(&self, _: &u8, _: &u16, _: &u32) -> bool {
        true
    }

    fn resume(&self, _: &u16, _: &u32) -> Resume<u8> {
        [Resume::At(0), Resume::NotYet, Resume::Never, Some(0).into()][0]
    }

    fn weight(&self, _: &u8) -> usize {
        0
    }

    fn name(&self) -> &str {
        "own"
    }
}

impl Model for Minimal {
    type State = ();
    type Op = ();
    type Ret = ();

    fn initial(&self) {}

    fn step(&self, (): &mut (), (): &()) {}
}

struct OwnSpec;

impl Spec for OwnSpec {
    type Key = char;
    type Op = (char, u16);
    type Ret = u32;
    type Model = Own;

    fn into_model(self) -> Own {
        Own
    }

    fn split(op: (char, u16)) -> (char, u16) {
        op
    }

    fn key(op: &(char, u16)) -> Option<&char> {
        Some(&op.0)
    }
}

impl Condition for Own {
    type State = u8;
    type Op = u16;
    type Ret = u32;

    fn initial(&self) -> u8 {
        0
    }

    fn call(&self, _: &mut u8, _: &u16, _: Option<&u32>) {}

    fn answer(
        &self,
        _: &mut u8,
        _: usize,
        _: &u32,
        mut effort: Effort<'_>,
    ) -> Result<bool, Reason> {
        effort.step(0_usize).map(|()| true)
    }

    fn is_concluded(&self, _: &u8) -> bool {
        false
    }

    fn name(&self) -> &str {
        "own"
    }
}

impl SetSequential for Own {
    type State = u8;
    type Op = u16;
    type Ret = u32;

    fn largest_class(&self) -> usize {
        2
    }

    fn initial(&self) -> u8 {
        0
    }

    fn step(&self, _: &mut u8, _: &[&u16]) -> Option<Vec<u32>> {
        None
    }

    fn name(&self) -> &str {
        "own"
    }
}

impl IntervalSequential for Own {
    type State = u8;
    type Op = u16;
    type Ret = u32;

    fn initial(&self) -> u8 {
        0
    }

    fn begin(&self, _: &mut u8, _: &u16) {}

    fn end(&self, _: &mut u8, _: &u16) -> Option<u32> {
        None
    }

    fn name(&self) -> &str {
        "own"
    }
}

impl Task for Own {
    type Input = u16;
    type Output = u32;

    fn processes(&self) -> usize {
        2
    }

    fn allows(&self, _: &[u16], _: &[(usize, u32)]) -> bool {
        true
    }

    fn name(&self) -> &str {
        "own"
    }
}

fn conditions() {
    fn takes(_: impl Model<Op = u16, Ret = u32>) {}

    takes(Conditional(Own));
    takes(Conditional(SetLinearizable(Own)));
    takes(Conditional(IntervalLinearizable(Own)));
    takes(Conditional(OneShot(Own)));
}

fn traits() {
    implement!(Budget, Reason, Verdict, Overload, Effect, Resume<u8>, NoCertificate, Reply<u8> => Shareable + Copy + Eq);
    implement!(Outcome, Report, Violation, Refusal, FileCheck, Keyed<u8, Kv> => Shareable + Clone);
    implement!(Witness, Certificate, Evidence, Verification => Shareable + Clone + PartialEq);
    implement!(Operation<u8, u8>, MapOp<u8, u8> => Shareable + Clone + Eq);
    implement!(Reason, Refusal, NoCertificate, FileError, EvidenceError => Shareable + Error);
    implement!(Verdict, Outcome, Report, Witness, Text => Display);
    implement!(Verdict, Overload, MapOp<u8, u8> => Hash);
    implement!(Verdict => Serialize);
    implement!(Witness, Certificate, Reason => Serialize + DeserializeOwned);
    implement!(Outcome, Overload, Text => Default);

    implement!(
        Register<u8>, CasRegister<u8>, MultiRegister<u8, u8>, Counter, Set<u8>, Map<u8, u8>, Kv, Mutex,
        Queue<u8>, Stack<u8>, PriorityQueue<u8>, Deque<u8>
        => Spec + Shareable + Clone + Default
    );
    implement!(
        Word<bool>, Word<u8>, Word<u16>, Word<u32>, Word<u64>, Word<usize>,
        Word<i8>, Word<i16>, Word<i32>, Word<i64>, Word<isize>
        => Spec + Shareable + Clone + Default
    );
    implement!(BoundedQueue<u8>, Entry<u8> => Model + Shareable + Clone);
    implement!(Conditional<u8>, SetLinearizable<u8>, IntervalLinearizable<u8>, OneShot<u8> => Shareable + Clone + Default);
    implement!(
        RegisterOp<u8>, CasRegisterOp<u8>, MultiRegisterOp<u8, u8>, CounterOp, SetOp<u8>, EntryOp<u8>, KvOp,
        MutexOp, QueueOp<u8>, StackOp<u8>, PriorityQueueOp<u8>, DequeOp<u8>, WordOp,
        Reply<u8>, Access<u8, u8>, Registers<u8, u8>, Text
        => Data + DeserializeOwned
    );
    implement!(QueueOp<u8>, StackOp<u8>, PriorityQueueOp<u8> => Ord);
    implement!(CounterOp, MutexOp, WordOp, Kv, Mutex => Copy);
}

/// What `Data` asks of a type, and what it promises.
fn data<T: Clone + Eq + Hash + Serialize + Shareable, D: Data>(given: T, promised: D) {
    fn takes(_: impl Data, _: impl Clone + Eq + Hash + Serialize + Shareable) {}

    takes(given, promised);
}
