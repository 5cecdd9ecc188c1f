use std::io::{self, Read};

use super::{as_file, both_ways, confirmed, event, model, operation};
use crate::FileCheck;

#[track_caller]
fn refused(name: &str, bytes: impl AsRef<[u8]>, line: Option<u64>, cause: &str) {
    let text = String::from_utf8_lossy(bytes.as_ref());
    let error = both_ways(&model(name), &bytes).expect_err(&text);
    let message = error.to_string();
    assert!(error.line() == line && message.contains(cause), "{text}\n{message}");
    assert!(!message.contains(char::is_control), "{message:?}");
}

#[test]
fn a_faulty_event_is_named_with_its_line() {
    for (record, cause) in [
        (r#"{"process":1,"type":"ok","f":"read"}"#, "without an invocation"),
        (r#"{"process":0,"type":"invoke","f":"read"}"#, "on line 1 is open"),
        (r#"{"process":0,"type":"ok","f":"write"}"#, "is of `write`"),
        (r#"{"process":0,"type":"info","f":"read","key":1}"#, "has the key 1"),
        (r#"{"process":1,"type":"invoke","f":"pop\u001b"}"#, "unknown operation"),
        (r#"{"process":1,"type":"invoke","f":"cas","value":1}"#, "needs a pair"),
        (r#"{"process":1,"type":"begin\u0007","f":"read"}"#, "invoke, ok, fail or info"),
        (r#"{"process":1,"type":"invoke"}"#, "`f` is missing"),
        (r#"{"type":"invoke","f":"read"}"#, "`process` is missing"),
        (r#"{"process":[1],"type":"invoke","f":"read"}"#, "an integer or a string"),
        (r#"{"process":0,"type":"ok","f":"read","value":1,"value":2}"#, "twice"),
        (r#"{"process":0,"type":"ok","f":"read","value":[18446744073709551616]}"#, "64 bits"),
        (r#"{"process":0,"type":"ok","f":"read","value":-9223372036854775809}"#, "64 bits"),
        (r#"{"process":0,"type":"ok","f":"read","value":"\ud800"}"#, "not valid JSON"),
        (r#"{"process":0,"type":"ok",}"#, "invalid JSON"),
        (r#"{"process":0,"f":"read","call":1,"return":2}"#, "an interval in a file of events"),
        (r#"{"process":0}"#, "needs `type`"),
        ("7", "expected a JSON object"),
    ] {
        refused("cas-register", event(0, "invoke", "read", "null") + record, Some(2), cause);
    }
    refused("map", operation("get", "null", "1"), Some(1), "`key` is missing");
    refused("set", operation("contains", "1", "1"), Some(2), "true or false");
    refused(
        "register",
        b"\n{:process 0 :type :invoke :f :write :value :caf\xe9}",
        Some(2),
        "UTF-8",
    );
}

#[test]
fn a_faulty_interval_is_named_with_its_line() {
    for (record, cause) in [
        (r#"{"f":"read","call":2,"return":1}"#, "before its call"),
        (r#"{"f":"read","call":2}"#, "`return` is missing"),
        (r#"{"f":"read","return":2}"#, "`call` is missing"),
        (r#"{"f":"read","call":1e18,"return":null}"#, "64-bit integer"),
        (r#"{"f":"read","call":1,"return":"two"}"#, "64-bit integer"),
        (r#"{"process":0,"type":"invoke","f":"read"}"#, "an event in a file of intervals"),
        ("]", "expected a JSON object"),
    ] {
        let text = format!("[{{\"f\":\"read\",\"call\":0,\"return\":0}},\n{record}]");
        refused("register", text, Some(2), cause);
    }
}

#[test]
fn faulty_edn_is_named_with_its_line() {
    for (record, cause) in [
        ("{:process 0 :type :ok :f :read :value null}", "`null`"),
        ("{:process 0 :type :ok :f :read :value 18446744073709551616N}", "64 bits"),
        ("{:process 0 :type :ok :f :read :value {:a 1, \"a\" 2}}", "repeated key"),
        ("{:process 0 :type :ok :f :read :value}", "without a value"),
        ("{:process 0 :type :ok :f :read :value [1)}", "unexpected `)`"),
        (":ok", "expected a map"),
        ("] {}", "the end of the file"),
    ] {
        refused(
            "register",
            format!("[{{:process 0 :type :invoke :f :read}}\n{record}]"),
            Some(2),
            cause,
        );
    }
}

#[test]
fn a_damaged_operation_in_a_log_is_never_skipped() {
    for prefix in ["", "INFO  jepsen.util - "] {
        for line in [
            "0 :okay :read 1",
            "0 ok :read 1",
            "0 ok read 1",
            "0 :ok read 1",
            "0:ok :read 1",
            "0 :read 1",
            ":ok :read 1",
            "0 :ok :read",
            "0 :ok :read [1",
            "0 :ok :read 1]",
        ] {
            let text = format!("{prefix}0 :invoke :read nil\n{prefix}{line}\n");
            refused("register", text, Some(2), "expected `process :type :f value`");
        }
    }
}

#[test]
fn a_file_with_no_operations_never_passes() {
    let nemesis = event("\"nemesis\"", "info", "start", "null");
    for text in ["", "\u{feff}\r\n", "[]", "()", "; nothing", "Hello", "a,b\n1,2\n", &nemesis] {
        refused("register", text, None, "no operations");
    }
}

#[test]
fn a_last_line_is_named_as_cut_off_wherever_it_is_cut() {
    for (first, last) in [
        (
            &*event(0, "invoke", "read", "null"),
            r#"{"process":0,"type":"ok","f":"read","x":-1.5e3,"value":["é}\n",null]}"#,
        ),
        (
            "{:process 0 :type :invoke :f :read}\n",
            r#"#a.Op{:process 0 :type :ok :f :read :value #{"é"}}"#,
        ),
        (
            "10:01 INFO jepsen.util - 0 :invoke :read nil\n",
            "10:02 INFO jepsen.util - 0 :ok :read nil",
        ),
    ] {
        for length in 1..last.len() {
            refused(
                "register",
                [first.as_bytes(), &last.as_bytes()[..length]].concat(),
                Some(2),
                "cut off",
            );
        }
    }
    let open = format!("[{}", event(0, "invoke", "read", "null"));
    refused("register", &open, Some(1), "cut off before its closing bracket");
    refused("register", format!("{open},{{\"proc\n"), Some(2), "last line is cut off");
    refused("register", format!("{open},{{\"proc\0\0\0"), Some(2), "last line is cut off");
}

#[test]
fn a_fault_long_after_a_violation_is_still_an_error() {
    let text = operation("read", "null", "1").repeat(20_000) + "{";
    for threads in [1, 2] {
        let error = as_file(&model("register").threads(threads), &text).unwrap_err();
        assert_eq!(error.line(), Some(40_001));
    }
}

#[test]
fn nesting_is_limited_to_what_a_witness_can_hold() {
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    let edn = |value: &str| format!("{{:process 0 :type :invoke :f :enqueue :value {value}}}");
    let deepest = operation("enqueue", &nested(100), "null") + &operation("dequeue", "null", "1");
    confirmed(&as_file(&model("queue"), deepest).unwrap());
    assert!(as_file(&model("queue"), edn(&nested(100))).is_ok());
    for value in [nested(101), nested(1_000_000)] {
        for text in [operation("enqueue", &value, "null"), edn(&value)] {
            let error = as_file(&model("queue"), text).unwrap_err();
            assert!(error.to_string().contains("limit of 100 levels"), "{error}");
        }
    }
    for opening in ["[", "{", "(", "#_", "#a ", "{:a ", "{\"a\":"] {
        assert!(as_file(&model("queue"), opening.repeat(200_000)).is_err());
    }
}

#[test]
fn an_endless_record_is_refused() {
    let error =
        model("register").check_reader(b"{\"value\":\"".chain(io::repeat(b'a'))).unwrap_err();
    assert!(error.to_string().contains("limit of 4 MiB"), "{error}");
}

#[test]
fn a_failed_read_is_not_the_end_of_the_file() {
    struct Failing;

    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::WouldBlock.into())
        }
    }

    let start = io::Cursor::new(operation("write", "1", "1"));
    assert!(model("register").check_reader(start.chain(Failing)).is_err());
}

#[test]
fn wrong_options_are_found_before_any_file_is_read() {
    for (check, cause) in [
        (FileCheck::new("tree"), "the models are register, "),
        (FileCheck::new("bounded-queue:N"), "unknown model"),
        (model("counter").initial("[]"), "initial state needs a 64-bit integer"),
        (model("register").initial("{"), "initial state is not valid JSON"),
    ] {
        assert!(check.unwrap_err().to_string().contains(cause), "{cause}");
    }
}

#[test]
fn values_under_another_name_are_not_taken_for_null() {
    let renamed = |text: String| text.replace("value", "datum");
    let (write, read) = (operation("write", "1", "1"), operation("read", "null", "1"));
    refused(
        "register",
        renamed(write.clone()),
        Some(1),
        "`value` is missing, and `write` needs it",
    );
    refused(
        "register",
        write + &renamed(read.clone()),
        None,
        "no record gives a result in `value`",
    );
    refused("register", r#"{"f":"read","seen":7,"call":0,"return":1}"#, None, "in `output`");

    let null_left_out = renamed(read) + &operation("read", "null", "null");
    assert_eq!(as_file(&model("register"), null_left_out).unwrap().checked(), 2);
}

#[test]
fn a_log_that_is_cut_inside_its_last_value_raises_no_alarm() {
    let log = |last| {
        format!("0 :invoke :write 12\n0 :ok :write 12\n0 :invoke :read nil\n0 :ok :read {last}")
    };
    refused("register", log("1"), Some(4), "may be cut off");
    for whole in ["1\n", "2"] {
        confirmed(&as_file(&model("register"), log(whole)).unwrap());
    }
}

#[test]
fn a_clear_in_a_plain_set_is_pointed_to_the_model_that_has_it() {
    let error = both_ways(&model("set"), operation("clear", "null", "null")).unwrap_err();
    assert!(error.to_string().contains("The model whole-set has it"), "{error}");
}
