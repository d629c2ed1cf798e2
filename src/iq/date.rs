//! The date, for the headers of files.

use std::time::{SystemTime, UNIX_EPOCH};

pub fn now(separator: char) -> String {
    let since = SystemTime::now().duration_since(UNIX_EPOCH);
    date(since.map_or(0, |since| since.as_secs()), separator)
}

/// A time as `YYYY-MM-DD`, the separator, and `HH:MM:SS`, in UTC.
fn date(seconds_since_1970: u64, separator: char) -> String {
    let (mut day, time) = (seconds_since_1970 / 86_400, seconds_since_1970 % 86_400);
    let (mut year, mut month) = (1970u64, 1);
    loop {
        let is_leap =
            year.is_multiple_of(4) && !year.is_multiple_of(100) || year.is_multiple_of(400);
        let days = match month {
            2 => 28 + u64::from(is_leap),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        if day < days {
            return format!(
                "{year}-{month:02}-{:02}{separator}{:02}:{:02}:{:02}",
                day + 1,
                time / 3600,
                time / 60 % 60,
                time % 60
            );
        }
        day -= days;
        month = month % 12 + 1;
        year += u64::from(month == 1);
    }
}

#[test]
fn dates_are_those_of_the_calendar() {
    assert_eq!(date(0, ';'), "1970-01-01;00:00:00");
    assert_eq!(date(1_709_251_199, 'T'), "2024-02-29T23:59:59");
}
