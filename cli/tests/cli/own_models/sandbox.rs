//! What a script cannot do.

use linmon::{Budget, FileCheck, Reason, UserModel, Verdict};
use serde_json::{Value, json};

use super::examples::{SEATS, seats};
use super::{check, in_turn, script};

/// A model whose step runs `body` on line 3, and would then answer 1.
fn model_with(body: &str) -> String {
    format!(
        "local count, shared = 0, {{ list = {{ 1 }} }}\nreturn {{ initial = 0, step = function(state, f, input)\n{body}\n\
         return state, 1 end }}"
    )
}

/// The step fails at `line` for `cause`, whether or not the history has the result that it would have given.
#[track_caller]
fn assert_fails(body: &str, line: u8, cause: &str, results: &[u8]) {
    for result in results {
        let model = script(&model_with(body)).budget(Budget::default().memory(8 << 20));
        let outcome = check(&model, &in_turn(json!([["f", null, result]])));
        assert_eq!(
            (outcome.verdict(), outcome.reason()),
            (Verdict::Unknown, Some(Reason::Panic)),
            "{body}: {outcome}"
        );
        let failure = outcome.model_failure().unwrap();
        assert!(
            failure.contains(&format!(" m.lua:{line}: ")) && failure.contains(cause),
            "{body}: {failure}"
        );
        assert!(outcome.to_string().ends_with(failure));
    }
}

#[test]
fn an_error_is_unknown_with_its_line() {
    for (body, line, cause) in [
        ("local x = input.seat", 3, "attempt to index a nil value"),
        ("error('no such seat')", 3, "no such seat"),
        ("error({})", 3, "not a string"),
        ("local x = ('a'):rep({})", 3, "bad argument"),
        ("do return end", 2, "`step` returns nothing for \"f\""),
        ("state = type", 2, "a function"),
        ("state = 0/0", 2, "NaN"),
        ("state = '\\xff'", 2, "not UTF-8"),
        ("state = {} state[1] = state", 2, "holds itself"),
        ("do return 0, { [1] = 1, ['1'] = 2 } end", 2, "the same key"),
    ] {
        assert_fails(body, line, cause, &[1, 2]);
    }
}

#[test]
fn nothing_outside_is_within_reach() {
    let names = "io os package require dofile loadfile load debug coroutine pcall xpcall print warn collectgarbage \
                 setmetatable getmetatable rawset rawget _G";
    for name in names.split(' ') {
        assert_fails(&format!("local x = {name}"), 3, &format!("`{name}` is not defined"), &[1]);
    }
    for (body, cause) in [
        ("math.random()", "nil value"),
        ("string.dump(type)", "nil value"),
        ("local x = ('').dump(type)", "nil value"),
        ("tostring({})", "address"),
        ("local x = ('%s'):format(type)", "address"),
        ("string.format('%%%-20p', 'text')", "address"),
        ("pairs { [{}] = 1 }", "no order"),
        ("next { [type] = 1 }", "no order"),
    ] {
        assert_fails(body, 3, cause, &[1]);
    }
    assert!(UserModel::lua("m", "\x1bLuaT\0").unwrap_err().to_string().contains("binary chunk"));
}

#[test]
fn nothing_is_remembered_outside_the_state() {
    for body in [
        "total = 1",
        "shared.seen = true",
        "shared.list[1] = 2",
        "table.insert(shared.list, 2)",
        "string.seen = true",
        "math.pi = 3",
        "pairs = nil",
    ] {
        assert_fails(body, 3, "outside the state is changed", &[1, 2]);
    }
    assert_fails("count = count + 1", 2, "`count` is changed", &[1, 2]);

    let kept = "local draw = pairs { 1, 2 } return { step = function() return 0, draw() end }";
    let outcome = check(&script(kept), &in_turn(json!([["f", null, 1]])));
    assert!(outcome.model_failure().unwrap().contains("is changed"), "{outcome}");
    let kept = kept.replace("pairs { 1, 2 }", "('ab'):gmatch('.')");
    assert!(UserModel::lua("m", &kept).unwrap_err().to_string().contains("iterator"));
}

#[test]
fn a_step_that_would_never_end_is_stopped() {
    for (body, line, cause) in [
        ("while true do end", 3, "10 million instructions"),
        ("local function deep() return 1 + deep() end deep()", 3, "too much memory"),
        ("local x = ('x'):rep(1 << 30)", 3, "too much memory"),
        ("local x = 'x' while true do x = x .. x end", 3, "too much memory"),
        ("local x = {} while true do x = { x, x, x, x, x, x, x, x } end", 3, "too much memory"),
        ("for _ = 1, 60 do state = { state, state } end", 2, "too much memory"),
        ("local x = ('a'):rep(60):match(('a*'):rep(30) .. 'b')", 3, "could take too long"),
        (
            "local x = ('a'):rep(60):gsub('%b[x' .. ('[]a]?'):rep(30) .. ']', '')",
            3,
            "could take too long",
        ),
        ("local x = ('a'):rep(1e6):find(('a'):rep(5e5) .. 'b', 1, true)", 3, "could take too long"),
        ("local x = ('a'):rep(1e6):gsub('', ('%0'):rep(5e5))", 3, "could take too long"),
        ("table.move({}, 1, math.maxinteger - 1, 2)", 3, "too long"),
    ] {
        assert_fails(body, line, cause, &[1]);
    }
    let empty = model_with("assert((''):rep(math.maxinteger) == '')");
    assert_eq!(
        check(&script(&empty), &in_turn(json!([["f", null, 1]]))).verdict(),
        Verdict::Linearizable
    );
}

#[test]
fn a_runaway_step_is_not_tried_on_each_of_many_keys() {
    // Each key would take all of its ten million instructions, for hours in all.
    let model = "return { key = function(f, input) return input end, step = function() ::again:: goto again end }";
    let history = in_turn((0..20_000).map(|key| json!(["f", key, null])).collect());
    let outcome = check(&script(model), &history);
    assert!(
        outcome.checked() == 0 && outcome.model_failure().unwrap().contains("instructions"),
        "{outcome}"
    );
}

#[test]
fn the_library_gives_one_answer() {
    for (expression, expected) in [
        (
            "keys { z = 1, a = 1, [10] = 1, [2] = 1, [true] = 1, m = 1, [0.5] = 1 }",
            json!([true, 0.5, 2, 10, "a", "m", "z"]),
        ),
        ("keys(CONSTANT)", json!([1, 2, "x"])),
        (
            "{ #CONSTANT, table.concat(CONSTANT), CONSTANT }",
            json!([2, "78", {"1":7, "2":8, "x":9}]),
        ),
        ("{ next { b = 1, a = 2 } }", json!(["a", 2])),
        ("{ next({ b = 1, a = 2 }, 'a') }", json!(["b", 1])),
        ("next {} == nil", json!(true)),
        ("sorted({ 5, 3, 9, 1, 3, 7, 2 })", json!([1, 2, 3, 3, 5, 7, 9])),
        (
            "sorted({ 'bb', 'c', 'aa', 'a', 'b' }, function(a, b) return #a < #b end)",
            json!(["c", "a", "b", "bb", "aa"]),
        ),
        ("{ ('row-12:ann'):match('^([a-z]+)%-(%d+):(%w+)$') }", json!(["row", "12", "ann"])),
        ("('%5.1f%%p %s'):format(2.25, 'x'):gsub(' ', '_')", json!("__2.2%p_x")),
    ] {
        let text = format!(
            "local CONSTANT = {{ 7, 8, x = 9 }}
             local function keys(t) local all = {{}} for key in pairs(t) do all[#all + 1] = key end return all end
             local function sorted(list, order) table.sort(list, order) return list end
             return {{ step = function() return nil, {expression} end }}"
        );
        let verdict =
            |result: &Value| check(&script(&text), &in_turn(json!([["f", null, result]])));
        assert_eq!(
            verdict(&expected).verdict(),
            Verdict::Linearizable,
            "{expression}: {}",
            verdict(&expected)
        );
        assert_eq!(verdict(&json!("other")).verdict(), Verdict::Violation);
    }
}

#[test]
fn a_file_that_is_no_model_is_refused_with_its_line() {
    for (text, cause) in [
        ("return {\nstep = = }", "m.lua:2: unexpected symbol"),
        ("\nlocal now = os.time()", "m.lua:2: `os` is not defined"),
        ("\n\nwhile true do end", "m.lua:3: it has not returned"),
        ("", "m.lua: it has to return a table"),
        ("return {}", "`step` is missing"),
        ("return { step = 1 }", "`step` has to be a function"),
        ("return { step = type, inital = 0 }", "no field `inital`"),
        ("return { step = type, reads = 'get' }", "`reads` has to be a list"),
        ("error('\\27[2J')", "\\u{1b}[2J"),
    ] {
        let error = UserModel::lua("m", text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_damaged_script_is_refused_or_has_a_verdict_or_names_its_failure() {
    let places = |name| SEATS.match_indices(name).map(|(at, name): (_, &str)| at..at + name.len());
    let names = Vec::from_iter(
        ["holder", "input", "result", "false", "nil"].map(places).into_iter().flatten(),
    );
    let history = String::from_iter(seats(0, false).split_inclusive('\n').take(40));
    let (rng, mut failures) = (&mut fastrand::Rng::with_seed(0), 0);
    for _ in 0..200 {
        let mut damaged = SEATS.to_owned();
        let other = ["nil", "0", "f", "{}", "type", "''", "input.name", "x", ")"][rng.usize(..9)];
        damaged.replace_range(names[rng.usize(..names.len())].clone(), other);
        let Ok(model) = UserModel::lua("m", &damaged) else { continue };
        let outcome = check(&FileCheck::with_model(model), &history);
        assert_eq!(
            outcome.verdict() == Verdict::Unknown,
            outcome.model_failure().is_some(),
            "{outcome}"
        );
        failures += usize::from(outcome.model_failure().is_some());
    }
    assert!(failures > 5, "{failures}");
}
