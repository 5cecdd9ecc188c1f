//! What a script can say, and how it sees a history's values.

use linmon::{Budget, Evidence, UserModel, Verdict, Verification};
use serde_json::{Value, json};

use super::{check, in_turn, script};

const CELL: &str = r#"return { step = function(value, f, input)
    if f == "write" then return input end
    return value, value
end }"#;

#[track_caller]
fn verdict(text: &str, operations: Value) -> Verdict {
    check(&script(text), &in_turn(operations)).verdict()
}

#[test]
fn a_value_comes_back_from_the_state_as_it_went_in() {
    let values = json!([
        null, false, 0, 1, "1", 1.5, i64::MIN, u64::MAX, u64::MAX - 1, "", "empty", "é\u{0}", [], [1], [null, 1], [1, null, 3],
        [[], [[]]], {"2": 1, "7": 1}, {"\"7\"": 1}, {"true": 1}, {"null": 1}, {"-": 1}, {"ok": true, "value": 1},
        {"status": "error"},
    ]);
    for written in values.as_array().unwrap() {
        let model = script(CELL);
        for read in values.as_array().unwrap() {
            let outcome =
                check(&model, &in_turn(json!([["write", written, null], ["read", null, read]])));
            let expected = if written == read { Verdict::Linearizable } else { Verdict::Violation };
            assert_eq!(outcome.verdict(), expected, "{written} and {read}");
        }
    }
}

#[test]
fn results_that_lua_cannot_tell_apart_are_equal() {
    for [written, read] in [
        [json!([]), json!({})],
        [json!({"a": 1, "b": null}), json!({"a": 1.0})],
        [json!([1]), json!([1, null])],
        [json!(["a", "b"]), json!({"1": "a", "2": "b"})],
    ] {
        assert_eq!(
            verdict(CELL, json!([["write", written, null], ["read", null, read]])),
            Verdict::Linearizable
        );
    }
}

#[test]
fn a_state_keeps_the_types_of_its_keys_even_through_a_witness() {
    let text = r#"return { initial = function() return { [7] = "number", ["7"] = "string" } end,
        step = function(state, f, key) return state, state[key] end }"#;
    assert_eq!(
        verdict(text, json!([["get", 7, "number"], ["get", "7", "string"]])),
        Verdict::Linearizable
    );
    let outcome = check(&script(text), &in_turn(json!([["get", 7, "string"]])));
    let dump = serde_json::to_string(outcome.witness().unwrap()).unwrap();
    let verify = |dump: &str| {
        let evidence = Evidence::from_json(dump.as_bytes()).unwrap();
        UserModel::lua("m", text).unwrap().verify(&evidence, Budget::default()).unwrap()
    };
    assert!(matches!(verify(&dump), Verification::Confirmed(_)));
    assert_eq!(verify(&dump.replace(r#""input":7"#, r#""input":"7""#)), Verification::Refuted);
}

#[test]
fn a_step_may_change_its_arguments() {
    let text = "return { initial = {}, step = function(list, f, input)
        list[#list + 1], input.item = input.item, nil
        return list, #list
    end }";
    let overlapping = |last: u8| {
        let add = |(process, output)| json!({"process":process, "f":"add", "input":{"item":1}, "output":output, "call":0, "return":1});
        check(&script(text), &Value::from_iter([(0, 3), (1, 1), (2, last)].map(add)).to_string())
            .verdict()
    };
    assert_eq!([2, 4].map(overlapping), [Verdict::Linearizable, Verdict::Violation]);
}

#[test]
fn an_operation_may_have_several_outcomes_or_wait() {
    let bag = r#"return { initial = {},
        step = function(items, f, item)
            if f == "put" then items[item] = true return items end
            local first = next(items)
            items[first] = nil
            return items, first
        end,
        enabled = function(items, f) return f == "put" or next(items) ~= nil end,
        alternatives = function(items, f, _, result, has_result)
            if f == "take" and has_result and items[result] then
                items[result] = nil
                return { { items, result } }
            end
        end }"#;
    let taking = |[a, b]: [u8; 2]| {
        verdict(
            bag,
            json!([["put", 1, null], ["put", 2, null], ["take", null, a], ["take", null, b]]),
        )
    };
    assert_eq!([[2, 1], [2, 2]].map(taking), [Verdict::Linearizable, Verdict::Violation]);
    assert_eq!(verdict(bag, json!([["take", null, null]])), Verdict::Violation);

    for wrong in ["{ items, result }", "{ { state = items, result = result } }"] {
        let misshapen = script(&bag.replace("{ { items, result } }", wrong));
        let outcome = check(
            &misshapen,
            &in_turn(json!([["put", 1, null], ["put", 2, null], ["take", null, 2]])),
        );
        assert!(outcome.model_failure().unwrap().contains("list of pairs"), "{outcome}");
    }
}

#[test]
fn a_result_is_checked_unless_the_script_lists_it() {
    let history = in_turn(json!([["write", 3, 3], ["read", null, 3]]));
    assert!(check(&script(CELL), &history).warnings()[0].contains("`unchecked`"));
    let lenient = CELL.replacen('{', "{ unchecked = { 'write' },", 1);
    assert_eq!(check(&script(&lenient), &history).verdict(), Verdict::Linearizable);
    assert_eq!(verdict(&lenient, json!([["write", 3, 3], ["read", null, 4]])), Verdict::Violation);
}

#[test]
fn a_wrong_declaration_is_unknown() {
    // The operations overlap, so that the search asks what each of them changes.
    let history = r#"
        {"process":0, "f":"write", "input":3, "call":0, "return":1}
        {"process":1, "f":"read", "output":3, "call":0, "return":3}"#;
    for (field, cause) in [
        ("reads = { 'write' }", "m.lua:1: \"write\" changes the state"),
        ("unchanged = function(f, input, result) return not result end", "changes the state"),
        ("unchanged = function() error('oops') end", "m.lua:1: oops"),
        ("unchanged = function(f) assert(f == 'write', 'oops') end", "m.lua:1: oops"),
        ("key = function(f, input) return input end", "m.lua:1: `key` gives nil"),
        ("enabled = function() end", "true or false"),
    ] {
        let model = script(&CELL.replacen('{', &format!("{{ {field},"), 1));
        let outcome = check(&model, history);
        assert!(outcome.model_failure().unwrap().contains(cause), "{outcome}");
    }
}

#[test]
fn a_history_is_read_as_for_any_model() {
    let jepsen = "{:process 0 :type :invoke :f :put :value [:a 1]}\n{:process 0 :type :ok :f :put :value [:a nil]}\n\
                  {:process 0 :type :invoke :f :read :value [:b nil]}\n{:process 0 :type :ok :f :read :value [:b nil]}\n";
    let model = script(CELL).independent(true).rename("put", "write");
    assert_eq!(check(&model, jepsen).verdict(), Verdict::Linearizable);
    assert_eq!(check(&model.clone().initial("5").unwrap(), jepsen).verdict(), Verdict::Violation);

    for (model, history, cause) in [
        (
            model,
            jepsen.replace(":ok :f :read", ":ok :f :peek"),
            "its invocation on line 3 is of `read`",
        ),
        (
            script(CELL),
            r#"{"f":"read", "value":1, "call":0, "return":1, "process":0}"#.into(),
            "not `value` alone",
        ),
    ] {
        let error = model.check_reader(std::io::Cursor::new(history)).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
