//! Users' text on its way to a log, a page, a terminal or a label, where it must not be able to reorder
//! or hide what is around it.
//!
//! This is shared with the `linmon` command, and is not for users.

use std::borrow::Cow;

/// Whether `c` is a control character, a line or paragraph separator, an invisible format character, or
/// one of Unicode's default ignorable code points, among which are the bidirectional controls.
///
/// The list is written out so that a metric's label does not change with the version of Unicode.
pub(crate) fn is_invisible(c: char) -> bool {
    c.is_control()
        || matches!(c,
            '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}'..='\u{1160}' | '\u{17b4}'..='\u{17b5}'
            | '\u{180b}'..='\u{180f}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}'
            | '\u{2060}'..='\u{206f}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}' | '\u{ffa0}'
            | '\u{fff0}'..='\u{fffb}' | '\u{13430}'..='\u{1343f}' | '\u{1bca0}'..='\u{1bca3}'
            | '\u{1d173}'..='\u{1d17a}' | '\u{e0000}'..='\u{e0fff}')
}

/// `text` with each invisible character spelt out, as `\n` or `\u{202e}`.
pub fn visible(text: &str) -> Cow<'_, str> {
    replace(text, is_invisible, |c| c.escape_default().collect())
}

/// The same JSON value as `json`, with each invisible character in its strings spelt out, as `\u202e`.
pub fn visible_json(json: &str) -> Cow<'_, str> {
    let escape =
        |c: char| c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")).collect();
    // Below the space, JSON has raw characters only between its tokens.
    replace(json, |c| c >= ' ' && is_invisible(c), escape)
}

/// `name` as the value of a metric's label. Different names give different labels.
pub(crate) fn label(name: &str) -> String {
    // Prometheus has an escape of its own for the line feed.
    let is_escaped = |c| c != '\n' && is_invisible(c);
    replace(&name.replace(r"\u{", r"\u{5c}u{"), is_escaped, |c| c.escape_unicode().collect()).into()
}

fn replace(text: &str, is_escaped: fn(char) -> bool, escape: fn(char) -> String) -> Cow<'_, str> {
    if !text.contains(is_escaped) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if is_escaped(c) { escaped.push_str(&escape(c)) } else { escaped.push(c) }
    }
    escaped.into()
}

#[cfg(test)]
mod tests {
    use super::{label, visible, visible_json};

    const INVISIBLE: &str = "\t\u{1b}\u{7f}\u{9b}\u{200d}\u{202e}\u{2066}\u{3164}\u{e0041}";

    #[test]
    fn invisible_characters_are_spelt_out_and_the_letters_of_any_script_stay() {
        let spelt = r"\t\u{1b}\u{7f}\u{9b}\u{200d}\u{202e}\u{2066}\u{3164}\u{e0041}";
        assert_eq!(visible(INVISIBLE), spelt);
        let letters = "cafe\u{301} कुंजी מפתח 鍵 \"a\\b\"";
        assert_eq!([visible(letters), visible_json(letters), label(letters).into()], [letters; 3]);
    }

    #[test]
    fn json_keeps_its_value() {
        let json = serde_json::to_string_pretty(&[INVISIBLE]).unwrap();
        let escaped = visible_json(&json);
        assert!(escaped.chars().all(|c| matches!(c, '\n' | ' '..='~')), "{escaped}");
        assert_eq!(serde_json::from_str::<[String; 1]>(&escaped).unwrap(), [INVISIBLE]);
    }

    #[test]
    fn a_name_that_spells_out_the_label_of_another_gets_a_label_of_its_own() {
        let mut names = vec!["a\u{202e}".to_owned()];
        for _ in 0..3 {
            let next = label(names.last().unwrap());
            assert!(next.is_ascii() && !names.contains(&next), "{next}");
            names.push(next);
        }
    }
}
