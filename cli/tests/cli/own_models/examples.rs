//! The models in `examples/models`, against simulated services, and scripts against the built-in models.

use std::collections::{HashMap, VecDeque};

use fastrand::Rng;
use linmon::{FileCheck, Verdict};
use serde_json::{Value, json};

use super::{check, script, simulate};

pub(super) const SEATS: &str = include_str!("../../../../examples/models/seats.lua");

/// The history without the bug passes, and the one with it is caught, from a known start and from an unknown one.
fn assert_catches(model: &str, history: impl Fn(u64, bool) -> String) {
    for (seed, starts_unknown) in [(0, false), (1, false), (2, true)] {
        let model = script(model).start_unknown(starts_unknown);
        let [correct, buggy] = [false, true].map(|has_bug| check(&model, &history(seed, has_bug)));
        assert_eq!(
            (correct.verdict(), correct.checked()),
            (Verdict::Linearizable, 200),
            "{correct}"
        );
        assert_eq!(buggy.verdict(), Verdict::Violation, "{seed}: {buggy}");
    }
}

pub(super) fn seats(seed: u64, books_twice: bool) -> String {
    let draw = |rng: &mut Rng, _| {
        let name = ["ann", "bo"][rng.usize(..2)];
        (["book", "cancel", "holder"][rng.usize(..3)], json!({"seat": rng.u8(..3), "name": name}))
    };
    let mut holders = HashMap::new();
    simulate((seed, 200), draw, |rng, f, input| {
        let holder = holders.entry(input["seat"].clone()).or_insert(Value::Null);
        match f {
            "book" if holder.is_null() || books_twice && rng.u8(..4) == 0 => {
                *holder = input["name"].clone()
            }
            "cancel" if *holder == input["name"] => *holder = Value::Null,
            "holder" => return holder.clone(),
            _ => return false.into(),
        }
        true.into()
    })
}

#[test]
fn the_seats_catch_a_double_booking() {
    assert!(include_str!("../../../../docs/lua.md").contains(SEATS));
    assert_catches(SEATS, seats);
}

#[test]
fn the_lease_catches_a_renewal_after_expiry() {
    let draw = |rng: &mut Rng, now| {
        let input = json!({"lease": rng.u8(..2), "client": rng.u8(..2), "now": now, "ttl": 6});
        (["acquire", "renew", "renew", "release"][rng.usize(..4)], input)
    };
    assert_catches(include_str!("../../../../examples/models/lease.lua"), |seed, renews_late| {
        let mut leases = [(None, 0, 0); 2];
        simulate((seed, 200), draw, |_, f, input| {
            let [lease, client, now, ttl] =
                ["lease", "client", "now", "ttl"].map(|it| input[it].as_u64().unwrap());
            let (holder, expires, token) = &mut leases[lease as usize];
            let live_holder = holder.filter(|_| now < *expires || renews_late && f == "renew");
            match f {
                "acquire" if live_holder.is_none() => *token += 1,
                "renew" if live_holder == Some(client) => {}
                "release" if live_holder == Some(client) => return holder.take().is_some().into(),
                _ => return false.into(),
            }
            (*holder, *expires) = (Some(client), now + ttl);
            json!(token)
        })
    });
}

#[test]
fn the_token_bucket_catches_a_refill_past_its_capacity() {
    let draw =
        |rng: &mut Rng, at: usize| ("take", json!({"tokens": rng.u8(1..3), "now": at / 10 * 7}));
    assert_catches(
        include_str!("../../../../examples/models/token-bucket.lua"),
        |seed, overflows| {
            let (mut left, mut at) = (5, 0);
            simulate((seed, 200), draw, |_, _, input| {
                let [tokens, now] = ["tokens", "now"].map(|it| input[it].as_u64().unwrap());
                left = (left + now.saturating_sub(at)).min(if overflows { 6 } else { 5 });
                at = at.max(now);
                let is_granted = tokens <= left;
                left -= if is_granted { tokens } else { 0 };
                json!({"granted": is_granted, "left": left, "at": at})
            })
        },
    );
}

/// The verdicts agree, and each of the two comes often.
fn assert_agrees(builtin: &str, text: &str, history: impl Fn(u64) -> String) {
    let (builtin, own, mut violations) = (FileCheck::new(builtin).unwrap(), script(text), 0);
    for seed in 0..100 {
        let history = history(seed);
        let [expected, found] = [&builtin, &own].map(|model| check(model, &history).verdict());
        assert!(found == expected && found != Verdict::Unknown, "seed {seed}: {found}\n{history}");
        violations += usize::from(found == Verdict::Violation);
    }
    assert!((15..85).contains(&violations), "{violations}");
}

#[test]
fn a_register_in_lua_agrees_with_the_built_in_one() {
    let text = r#"return { reads = { "read" }, step = function(value, f, input)
        if f == "write" then return input end
        if f == "read" then return value, value end
        if value == input[1] then return input[2], true end
        return value, false
    end }"#;
    let draw = |rng: &mut Rng, _| {
        let values = [json!(null), json!(1), json!("1"), json!(2.5), json!(u64::MAX)];
        let [old, new] = [0, 1].map(|first| values[rng.usize(first..5)].clone());
        match rng.u8(..3) {
            0 => ("read", Value::Null),
            1 => ("write", new),
            _ => ("cas", json!([old, new])),
        }
    };
    assert_agrees("cas-register", text, |seed| {
        let mut value = Value::Null;
        simulate((seed, 16), draw, |rng, f, input| {
            let (new, result) = match f {
                "write" => (input.clone(), Value::Null),
                "cas" if input[0] == value => (input[1].clone(), true.into()),
                "cas" => return false.into(),
                _ => return value.clone(),
            };
            if seed % 4 == 0 || rng.bool() {
                value = new;
            }
            result
        })
    });
}

#[test]
fn a_queue_in_lua_agrees_with_the_built_in_one() {
    let text = r#"return { initial = {}, step = function(items, f, item)
        if f == "dequeue" then return items, table.remove(items, 1) end
        table.insert(items, item)
        return items
    end }"#;
    let draw = |rng: &mut Rng, _| match rng.bool() {
        true => ("enqueue", json!({"id": rng.u8(..4)})),
        false => ("dequeue", Value::Null),
    };
    assert_agrees("queue", text, |seed| {
        let mut items = VecDeque::new();
        simulate((seed, 11), draw, |rng, f, item| match f {
            "enqueue" => (items.push_back(item.clone()), Value::Null).1,
            _ if rng.u8(..3) == 0 => items.front().cloned().unwrap_or_default(),
            _ => items.pop_front().unwrap_or_default(),
        })
    });
}
