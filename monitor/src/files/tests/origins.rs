//! A witness says which records its operations came from, and what else those records had.

use serde_json::{Value as Json, json};

use super::{as_file, confirmed, model};

/// The origins of the operations in the witness of a register's `history`.
#[track_caller]
fn origins(history: &str) -> Json {
    let outcome = model("register").check_reader(std::io::Cursor::new(history.to_owned())).unwrap();
    let witness = confirmed(&outcome);
    assert_eq!(witness["format"], 4);
    witness["operations"].as_array().unwrap().iter().map(|it| it["origin"].clone()).collect()
}

#[test]
fn events_have_the_lines_and_the_fields_of_both_their_records() {
    let json = r#"
{"process":"a", "type":"invoke", "f":"write", "value":1, "trace_id":"t1", "host":"east", "time":5}
{"process":"nemesis", "type":"info", "f":"kill", "host":"nowhere"}
{"process":"a", "type":"ok", "f":"write", "host":"west", "node":{"id":3}}
{"process":"b", "type":"invoke", "f":"read", "thread":"pool-1"}
{"process":"b", "type":"ok", "f":"read", "value":2}
"#;
    let fields = json!({"trace_id": "t1", "host": "east", "time": 5, "node": {"id": 3}});
    let expected = json!([
        {"line": 2, "end_line": 4, "fields": fields},
        {"line": 5, "end_line": 6, "fields": {"thread": "pool-1"}},
    ]);
    assert_eq!(origins(json), expected);

    let edn = r#"[{:process 0, :type :invoke, :f :read, :node :n1} {:process 0, :type :ok, :f :read, :value 2}]"#;
    assert_eq!(origins(edn), json!([{"line": 1, "end_line": 1, "fields": {"node": "n1"}}]));

    let log = "INFO [10:00:01] jepsen.util - 0\t:invoke\t:read\tnil\n\
               INFO [10:00:02] jepsen.util - 0\t:ok\t:read\t2\tslow\n";
    let fields = json!({"prefix": "INFO [10:00:01] jepsen.util", "error": "slow"});
    assert_eq!(origins(log), json!([{"line": 1, "end_line": 2, "fields": fields}]));
}

#[test]
fn intervals_with_the_same_times_and_no_process_are_told_apart() {
    let history = r#"{"f":"read", "key":"x", "output":null, "call":1, "return":2, "id":"other key"}
{"f":"read", "key":"y", "output":null, "call":1, "return":2, "id":"other result"}
{"f":"read", "key":"y", "output":7, "call":1, "return":2, "id":"wrong"}
{"f":"read", "key":"x", "output":null, "call":0.5, "return":2}
"#;
    assert_eq!(origins(history), json!([{"line": 3, "fields": {"id": "wrong"}}]));
}

#[cfg(feature = "formats")]
#[test]
fn a_row_has_its_extra_columns() {
    let table = "client,op,value,start,end,host\n1,read,7,10,20,east\n";
    assert_eq!(origins(table), json!([{"line": 2, "fields": {"host": "east"}}]));
}

#[test]
fn each_operation_of_a_merged_history_names_its_file() {
    let dir = tempfile::tempdir().unwrap();
    let paths = [("write", 1), ("read", 2)].map(|(f, value)| {
        let event =
            |kind, time| json!({"process": f, "type": kind, "f": f, "value": value, "time": time});
        let path = dir.path().join(f);
        std::fs::write(
            &path,
            format!("{}\n{}\n", event("invoke", 2 * value), event("ok", 2 * value + 1)),
        )
        .unwrap();
        path
    });
    let witness = confirmed(&model("register").check_merged(&paths).unwrap());
    for ((at, path), time) in paths.iter().enumerate().zip([2, 4]) {
        let expected = json!({"file": path, "line": 1, "end_line": 2, "fields": {"time": time}});
        assert_eq!(witness["operations"][at]["origin"], expected);
    }
}

#[test]
fn fields_keep_to_their_limit_and_are_redacted() {
    let mut record = json!({"f": "read", "output": 7, "call": 1, "return": 2});
    record["a secret"] = "é".repeat(100_000).into();
    (0..1000).for_each(|number| record[format!("secret {number}")] = json!([number]));
    let origin = &origins(&record.to_string())[0];
    assert!(origin["fields"]["a secret"].as_str().unwrap().ends_with("é..."));
    assert!((500..1200).contains(&origin.to_string().len()), "{origin}");

    let outcome = as_file(&model("register"), record.to_string()).unwrap();
    let redacted = json!(outcome.witness().unwrap().clone().redacted());
    assert_eq!(redacted["operations"][0]["origin"], json!({"line": 1}));
    assert!(!redacted.to_string().contains("secret"));
}
