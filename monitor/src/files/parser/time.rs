//! Times: integers, decimals, and dates as RFC 3339, Clojure and databases write them.

use super::record::{is_digits, is_integer};
use crate::calendar::{date_and_time, days};
use crate::witness::Time;

pub(crate) const BILLION: Time = 1_000_000_000;

/// A time in a file. Digits past the ninth decimal are dropped, which can only make operations overlap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stamp {
    Whole(Time),
    Billionths(Time),
}

impl Stamp {
    #[inline]
    pub(super) fn parse(text: &str) -> Option<Self> {
        if let Ok(whole) = text.parse::<i64>() {
            return Some(Self::Whole(whole.into()));
        }
        if is_integer(text) {
            // JavaScript and spreadsheets round the largest times up.
            let whole = text.parse().ok().filter(|&it| (0..=ROUNDED_U64_MAX).contains(&it));
            return whole.map(Self::Whole);
        }
        decimal(text).or_else(|| nanoseconds(text).map(Self::Billionths))
    }

    pub(crate) fn billionths(self) -> Time {
        match self {
            Self::Whole(whole) => whole * BILLION,
            Self::Billionths(billionths) => billionths,
        }
    }

    /// Whether it is the largest value of some integer type, which is how Porcupine's users say "never".
    pub(crate) fn is_largest(self) -> bool {
        let Self::Whole(time) = self else { return false };
        let is_near = |largest: Time| (time - largest).abs() <= 10_000;
        is_near(i64::MAX.into())
            || is_near(u64::MAX.into())
            || [i32::MAX.into(), u32::MAX.into(), (1 << 53) - 1, (1 << 62) - 1, 1 << 62]
                .contains(&time)
    }
}

const ROUNDED_U64_MAX: Time = 18_446_744_073_709_552_000;

/// A number with a fraction or an exponent, unless it is so large that a float would have lost its last digits.
fn decimal(text: &str) -> Option<Stamp> {
    // A comma before three digits may as well separate thousands.
    let text = match text.split_once(',') {
        Some((whole, fraction)) if fraction.len() != 3 => format!("{whole}.{fraction}"),
        _ => text.to_owned(),
    };
    let float = text.parse().ok().filter(|it: &f64| it.is_finite())?;
    if let Some(largest) =
        [i64::MAX as u64, u64::MAX].iter().find(|&&it| (float / it as f64 - 1.0).abs() < 1e-5)
    {
        return Some(Stamp::Whole((*largest).into()));
    }
    let spelt = if text.contains(['e', 'E']) { format!("{float:.9}") } else { text };
    let (whole, fraction) = spelt.split_once('.').filter(|_| float.abs() < (1_u64 << 53) as f64)?;
    let whole = if is_integer(whole) { whole.parse().ok()? } else { 0 };
    Some(match billionths_of(fraction)? {
        0 => Stamp::Whole(whole),
        fraction if float < 0.0 => Stamp::Billionths(whole * BILLION - fraction),
        fraction => Stamp::Billionths(whole * BILLION + fraction),
    })
}

/// The digits after a decimal point.
fn billionths_of(digits: &str) -> Option<Time> {
    let digits = format!("{digits:0<9}");
    digits.get(..9).filter(|_| is_digits(&digits))?.parse().ok()
}

/// The time from the beginning of 1970 to `text`, which may leave out any of its last parts. Without an offset it is in UTC.
pub(super) fn nanoseconds(text: &str) -> Option<Time> {
    let (date, clock) = text.split_once(['T', 't', ' ']).unwrap_or((text, "00"));
    let (clock, zone) =
        clock.split_at(clock.find(['Z', 'z', '+', '-', ' ']).unwrap_or(clock.len()));
    let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, "0"));
    let [year, month, day] = numbers(date, '-', [(4, 0, 9999), (2, 1, 12), (2, 1, 31)])?;
    let [hour, minute, second] = numbers(clock, ':', [(2, 0, 23), (2, 0, 59), (2, 0, 60)])?;
    let minutes = (days(year, month, day) * 24 + hour) * 60 + minute - offset(zone.trim_start())?;
    Some((minutes * 60 + second) * BILLION + billionths_of(fraction)?)
}

/// The numbers between the `separator`s. Each form is a count of digits, the least value, which is also that of a number
/// that is left out, and the greatest.
fn numbers<const N: usize>(
    text: &str,
    separator: char,
    forms: [(usize, Time, Time); N],
) -> Option<[Time; N]> {
    let (mut parts, mut found) = (text.split(separator), forms.map(|(_, least, _)| least));
    for ((number, (digits, least, most)), part) in found.iter_mut().zip(forms).zip(&mut parts) {
        let is_formed = part.len() == digits && is_digits(part);
        *number = part.parse().ok().filter(|it| is_formed && (least..=most).contains(it))?;
    }
    parts.next().is_none().then_some(found)
}

/// A zone's minutes ahead of UTC.
fn offset(zone: &str) -> Option<Time> {
    if matches!(zone, "" | "Z" | "z" | "UTC") {
        return Some(0);
    }
    let digits = zone.strip_prefix(['+', '-'])?.replace(':', "");
    let (hours, minutes) = digits.split_at_checked(2)?;
    let [hours, minutes] =
        numbers(&format!("{hours}:{minutes:0>2}"), ':', [(2, 0, 23), (2, 0, 59)])?;
    Some(if zone.starts_with('-') { -1 } else { 1 } * (hours * 60 + minutes))
}

/// The instant that `text` names, as Clojure prints it: in UTC, with milliseconds or else nanoseconds.
pub(super) fn in_utc(text: &str) -> Option<String> {
    let since = nanoseconds(text)?;
    let (seconds, fraction) = (since.div_euclid(BILLION), since.rem_euclid(BILLION));
    let fraction = format!("{fraction:09}");
    let fraction = fraction.strip_suffix("000000").unwrap_or(&fraction);
    Some(format!("{}.{fraction}-00:00", date_and_time(seconds)?))
}

#[cfg(test)]
mod tests {
    use super::{BILLION, Stamp, in_utc};

    #[test]
    fn times_are_read_exactly_or_not_at_all() {
        let billionths = |text| Stamp::parse(text).map(Stamp::billionths);
        for (text, expected) in [
            ("20.0", 20 * BILLION),
            ("-1.25", -5 * BILLION / 4),
            ("1,5", 3 * BILLION / 2),
            ("1.5e3", 1500 * BILLION),
            ("1700000000.1234567891", 1_700_000_000_123_456_789),
            ("2023-11-14T22:13:20.123456789Z", 1_700_000_000_123_456_789),
            ("2023-11-15 03:43:20.5+05:30", 1_700_000_000_500_000_000),
            ("2000-02-29 00:00:00-01", 951_786_000 * BILLION),
        ] {
            assert_eq!(billionths(text), Some(expected), "{text}");
        }
        for text in ["", "1,500", "1.7E+18", "01/02/2024", "10:00:00", "2024-13-01", "inf", "soon"]
        {
            assert_eq!(billionths(text), None, "{text}");
        }
    }

    #[test]
    fn an_instant_has_one_spelling() {
        for text in ["2020", "2020-01-01T00:00:00Z", "2019-12-31T19:00:00.000-05:00"] {
            assert_eq!(in_utc(text).unwrap(), "2020-01-01T00:00:00.000-00:00");
        }
        for text in ["1969-12-31T23:59:59.999-00:00", "2400-02-29T12:30:01.000000007-00:00"] {
            assert_eq!(in_utc(text).unwrap(), text);
        }
    }
}
