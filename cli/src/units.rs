//! Times and sizes in flags.

use std::time::Duration;

/// Parses a positive number of seconds, which may have a fraction.
pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    delay(text).ok().filter(|time| !time.is_zero()).ok_or("expected a positive number of seconds")
}

/// As [`seconds`], or zero.
pub(crate) fn delay(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.ok_or("expected a number of seconds that is not negative")
}

/// Parses a positive number of bytes. K, M, G and T are powers of 1024, with `B` or `iB` or alone.
pub(crate) fn size(text: &str) -> Result<usize, &'static str> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let power = match &*unit.to_ascii_lowercase() {
        "" | "b" => Some(0),
        "k" | "kb" | "kib" => Some(1),
        "m" | "mb" | "mib" => Some(2),
        "g" | "gb" | "gib" => Some(3),
        "t" | "tb" | "tib" => Some(4),
        _ => None,
    };
    let bytes =
        number.trim().parse::<f64>().ok().zip(power).map(|(n, power)| n * 1024_f64.powi(power));
    let bytes = bytes.filter(|&bytes| bytes >= 1.0).ok_or("expected a size such as 512M or 4G")?;
    Ok(bytes as usize)
}
