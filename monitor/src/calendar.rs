//! Dates, in the Gregorian calendar and in UTC.

/// The days from 1970-01-01. Years begin in March here, so that a leap day comes last.
pub(crate) fn days(year: i128, month: i128, day: i128) -> i128 {
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    let leap_days = year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    365 * year + leap_days + (153 * month + 2) / 5 + day - 719_469
}

/// The moment so many `seconds` after 1970 began, as `2024-01-31T10:00:00`. `None` before the year -1.
pub(crate) fn date_and_time(seconds: i128) -> Option<String> {
    let (today, second) = (seconds.div_euclid(86_400), seconds.rem_euclid(86_400));
    let year = (-1..=1971 + today / 365).rev().find(|&year| days(year, 1, 1) <= today)?;
    let month = (1..=12).rev().find(|&month| days(year, month, 1) <= today)?;
    let (day, hour, minute) = (today - days(year, month, 1) + 1, second / 3600, second / 60 % 60);
    Some(format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{:02}", second % 60))
}
