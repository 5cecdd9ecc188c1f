use serde_json::json;

use super::{as_file, both_ways, confirmed, event, model, operation};
use crate::Verdict;

/// In each, a write of 1 succeeds, a write of 2 fails, a cas from 1 to 3 times out, and a read
/// returns `READ`.
const HISTORIES: &[&str] = &[
    r#"{"process":0,"type":"invoke","f":"write","value":1,"time":-1.5e3}
{"process":"nemesis","type":"info","f":"start","value":123456789012345678901234567890}

{"process":0,"type":"OK","f":"Write","extra":{"type":["}",null]}}
{"process":"a\u0062","type":"invoke","f":"write","value":2}
{"process":"ab","type":"fail","f":"write","value":2}
{"process":-1,"type":"invoke","f":"cas","value":[1.0,3]}
{"process":-1,"type":"info","f":"cas","value":"timed out"}
{"process":-1,"type":"invoke","f":"read"}
{"Process":-1,"Type":"ok","F":"read","Value":READ}"#,
    r#" [ {"process":0,"type":"invoke","f":"write","value":1},{"process":0,"type":"ok","f":"write"},
{"process":1,"type":"invoke","f":"write","value":2} , {"process":1,"type":"fail","f":"write"},
{"process":2,"type":"invoke","f":"cas",
 "value":[1,3]},{"process":3,"type":"invoke","f":"read"},{"process":3,"type":"ok","f":"read","value":READ}]
"#,
    r#"{"process":2,"f":"read","input":null,"output":READ,"call":30,"return":30,"type":"ok"}
{"process":1,"f":"cas","input":[1,3],"call":30,"return":null}
{"f":"write","input":1,"call":-10,"return":20.0}
"#,
    r##"; A comment, with a { and a "
({:process 0, :type :invoke, :f :write, :value 1N, :at #inst "2020-01-01T00:00:00Z"}
 #_{:process 0, :type :fail, :f :write} #_ #_ one two
 {:process :nemesis, :type :info, :f :start, :value [:isolated {"n1" #{"n2" "n3"}}]}
 {:process 0 :type :OK ; here too }
  :f :write, #_:value :chars [\} \" \newline \é], :ratio 1/2, :var #'a/b, :re #"\d}", :inf ##Inf}
 #jepsen.history.Op{:index 2, :process 1, :type :invoke, :f :write, :value 2},
 {:process 1, :type :fail, :f :write, :error #error {:via [{:at [a.b$c invoke "C.java" 12]}]}}
 {:process 2, :type :invoke, :f :cas, :value (1 #_2 3), :client #object[a.B 0x1f "a.B@1f"]}
 {:process 2, :type :info, :f :cas, :value :timed-out, :error #<Timeout after (5 s>}
 {:process 2, :type :invoke, :f :read}
 {:process 2, :type :ok, :f :read, :value READ}) ; the end"##,
    "#jepsen.history.Op{:process 0, :type :invoke, :f :write, :value 1}
{:process 0, :type :ok, :f :write}{:process 1, :type :invoke, :f :cas, :value [1 3]}
{:process 2, :type :invoke, :f :read} {:process 2, :type :ok, :f :read, :value READ}",
    "[main] INFO  jepsen.core - Worker 0 starting
2020-01-01 10:00:00,001{GMT}\tINFO\t[jepsen worker 0] jepsen.util: 0\t:invoke\t:write\t1
INFO  jepsen.util - :nemesis\t:info\t:start\t\"Cut off {:n1 #{:n2}\"
INFO [2020-01-01 10:00:00,002] jepsen worker 0 - jepsen.util 0 :ok :write 1
INFO  jepsen.util - 1   :invoke :write  2
INFO  jepsen.util - 1   :fail   :write  2\tnot the leader (try \"n2
java.net.SocketTimeoutException: Read timed out
\tat java.net.SocketInputStream.read(SocketInputStream.java:152)
INFO  jepsen.util - 2\t:invoke\t:cas\t[1 3]
INFO  jepsen.util - 2\t:info\t:cas\t:timed-out
client-3 :invoke :read nil
client-3 :OK :READ READ
INFO  jepsen.core - Analysis: {:op {:process 3 :type :ok :f :read}
 :type :ok :f :read,
 :ok 3,
Everything looks good!",
];

#[test]
fn every_format_reads_the_same_however_it_was_saved() {
    let check = model("cas-register");
    for history in HISTORIES {
        for (read, verdict) in [(" 3", Verdict::Linearizable), (" 2", Verdict::Violation)] {
            let text = history.replace(":READ ", ":Read ").replace("READ", read);
            let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
            let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let unmarked = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [
                text.replace('\n', "\r").into(),
                text.into(),
                windows.into_bytes(),
                utf16,
                unmarked,
            ] {
                let outcome = both_ways(&check, bytes).unwrap_or_else(|e| panic!("{e}\n{history}"));
                assert_eq!(outcome.verdict(), verdict, "{history}");
                assert_eq!(outcome.checked() + outcome.unchecked(), 3, "{history}");
            }
        }
    }
}

#[test]
fn a_history_in_which_everything_failed_is_linearizable() {
    let history = event(0, "invoke", "write", "1") + &event(0, "fail", "write", "1");
    assert_eq!(both_ways(&model("register"), history).unwrap().verdict(), Verdict::Linearizable);
}

#[test]
fn edn_values_become_json() {
    let history = r#"{:process 0 :type :invoke :f :read}
        {:process 0 :type :ok :f :read :value [nil true -1.5 2.5M :a/b \c \space "\u00e9\n
" #{2 1} {:k 1, 2 ()} #uuid "u" 18446744073709551615]}"#;
    let witness = confirmed(&both_ways(&model("register"), history).unwrap());
    let expected = json!([null, true, -1.5, 2.5, "a/b", "c", " ", "é\n\n", [1, 2], {"k": 1, "2": []}, "u", u64::MAX]);
    assert_eq!(witness["operations"][0]["output"], expected);
}

#[test]
fn a_witness_has_the_lines_and_processes_of_its_events() {
    for process in [json!("client \"a\""), json!(-7), json!(u64::MAX), json!(i64::MAX)] {
        let events =
            [event(&process, "invoke", "read", "null"), event(&process, "ok", "read", "1")];
        for (text, times) in [
            (format!("\n\n{}\n{}", events[0], events[1]), [3, 5]),
            (format!("[{},{}]", events[0].trim(), events[1].trim()), [1, 2]),
        ] {
            let witness = confirmed(&both_ways(&model("register"), text).unwrap());
            let read = &witness["operations"][0];
            assert_eq!(
                json!([read["process"], read["call"], read["return"]]),
                json!([process, times[0], times[1]])
            );
        }
    }
}

#[test]
fn times_and_values_are_exact_in_64_bits() {
    let (min, max) = (i128::from(i64::MIN), i128::from(u64::MAX));
    for (first, returned) in [(0, max - 1), (min, max - 1), (min, min), (5, 1 << 60)] {
        let history = |call: i128| {
            format!(
                r#"{{"f":"read","output":9007199254740992,"call":{call},"return":{call}}}
                {{"f":"write","input":9007199254740993,"call":{first},"return":{returned}}}"#
            )
        };
        let check = model("register").initial("9007199254740992").unwrap();
        assert_eq!(both_ways(&check, history(returned)).unwrap().verdict(), Verdict::Linearizable);
        let witness = confirmed(&both_ways(&check, history(returned + 1)).unwrap());
        let read = witness["operations"].as_array().unwrap().last().unwrap();
        assert_eq!([&read["call"], &read["return"], &witness["until"]], [&json!(returned + 1); 3]);
    }
}

#[test]
fn independent_keys_are_objects_of_their_own() {
    let check = model("register").independent(true);
    let history =
        |read| operation("write", "[1,5]", "[1,5]") + &operation("read", "[2,null]", read);
    assert_eq!(both_ways(&check, history("[2,null]")).unwrap().verdict(), Verdict::Linearizable);
    assert_eq!(confirmed(&both_ways(&check, history("[2,5]")).unwrap())["operations"][0]["key"], 2);
    for (read, cause) in [("[1,5]", "has the key 1"), ("5", "needs a pair")] {
        assert!(both_ways(&check, history(read)).unwrap_err().to_string().contains(cause));
    }
}

#[test]
fn each_model_takes_an_initial_state() {
    for (name, initial, f, input, output) in [
        ("register", "[1]", "read", "null", "[1]"),
        ("multi-register", r#"{"x":1}"#, "txn", r#"[["r","x"]]"#, r#"[["r","x",1]]"#),
        ("counter", "-3", "FETCH_ADD", "1", "-3"),
        ("set", "[1,2]", "contains", "2", "true"),
        ("map", r#"{"k":1}"#, "get", "null", "1"),
        ("kv", r#""a""#, "get", "null", r#""a""#),
        ("queue", "[1,2]", "dequeue", "null", "1"),
        ("bounded-queue:2", "[1,2]", "enqueue", "3", r#""full""#),
        ("stack", "[1,2]", "pop", "null", "2"),
        ("deque", "[1,2]", "pop-back", "null", "2"),
        ("priority-queue", "[2,1]", "poll", "null", "2"),
        ("mutex", "true", "release", "null", "null"),
        ("semaphore:1", "3", "acquire", "2", "null"),
        ("cache", r#"{"k":1}"#, "get", r#"{"now":5}"#, "1"),
        ("map", r#"{"k":1}"#, "cas", "[1,2]", "true"),
        ("whole-map", "[[1,2]]", "get", "1", "2"),
        ("whole-set", "[1,2]", "len", "null", "2"),
        ("auditable-register", "5", "read", "0", "5"),
        ("auditable-clock:2", "[1,2]", "load-link", "0", "[1,2]"),
    ] {
        let history = operation(f, input, output).replace("{\"process", "{\"key\":\"k\",\"process");
        confirmed(&both_ways(&model(name), &history).unwrap());
        let outcome = both_ways(&model(name).initial(initial).unwrap(), &history).unwrap();
        assert_eq!(outcome.verdict(), Verdict::Linearizable, "{name}");
    }
}

#[test]
fn a_null_item_is_not_shrunk_away_from_its_removal() {
    let history = operation("dequeue", "null", "null") + &operation("dequeue", "null", "2");
    let outcome = as_file(&model("queue").initial("[null,1]").unwrap(), history).unwrap();
    let witness = confirmed(&outcome);
    assert_eq!(witness["operations"][witness["culprit"].as_u64().unwrap() as usize]["output"], 2);
}

#[test]
fn a_count_beyond_64_bits_can_be_read_back() {
    let adds = operation("add", &i64::MAX.to_string(), "null").repeat(20);
    confirmed(&as_file(&model("counter"), adds + &operation("read", "null", "0")).unwrap());
}

/// Without its hints, each read here would be a subset-sum problem in up to 60 numbers of 48 bits.
#[test]
fn hints_are_followed_in_events_and_in_intervals() {
    type Call = (u64, &'static str, i64);
    let (rng, mut count) = (&mut fastrand::Rng::with_seed(0), 0);
    let operation = |hint: u64| {
        let amount = rng.i64(-1 << 47..1 << 47);
        count += if hint % 16 == 15 { 0 } else { amount };
        if hint % 16 == 15 { (hint, "read", count) } else { (hint, "add", amount) }
    };
    let mut operations: Vec<_> = (0..64).map(operation).collect();
    rng.shuffle(&mut operations);
    let lines = |line: &dyn Fn(usize, Call) -> String| -> String {
        operations.iter().enumerate().map(|(process, it)| line(process, *it) + "\n").collect()
    };
    let intervals = lines(&|_, (hint, f, n)| {
        format!(r#"{{"f":"{f}","input":{n},"output":{n},"call":0,"return":1,"hint":{hint}}}"#)
    });
    let events =
        lines(&|p, (_, f, n)| format!("{{:process {p} :type :invoke :f :{f} :value {n}}}"))
            + &lines(&|p, (hint, f, n)| {
                format!("{{:process {p} :type :ok :f :{f} :value {n} :hint {hint}}}")
            });
    for text in [intervals, events] {
        assert_eq!(
            as_file(&model("counter"), text).unwrap().verdict(),
            crate::Verdict::Linearizable
        );
    }
}

#[test]
fn a_field_called_hint_may_hold_anything() {
    for hint in [r#""soon""#, "-1", "1.5", "[1]", r#"1,"hint":2"#] {
        let text =
            format!(r#"{{"f":"read","input":null,"output":0,"call":0,"return":1,"hint":{hint}}}"#);
        assert_eq!(
            as_file(&model("counter"), text).unwrap().verdict(),
            crate::Verdict::Linearizable
        );
    }
}

#[test]
fn an_operation_that_is_over_has_taken_effect_by_then_or_never_will() {
    let verdict = |ending, reads: [&str; 2]| {
        let write = event(1, "invoke", "write", "9") + &event(1, ending, "write", "9");
        let history = write + &reads.map(|read| operation("read", "null", read)).concat();
        as_file(&model("register"), history).unwrap().verdict()
    };
    assert_eq!(verdict("over", ["9", "9"]), Verdict::Linearizable);
    assert_eq!(verdict("over", ["null", "null"]), Verdict::Linearizable);
    assert_eq!(verdict("over", ["null", "9"]), Verdict::Violation);
    assert_eq!(verdict("info", ["null", "9"]), Verdict::Linearizable);
}
