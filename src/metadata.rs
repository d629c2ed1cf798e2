//! What is known of a stream of samples, besides the samples.

use std::any::Any;
use std::sync::Arc;

/// Something that the input file states, and that an output's format may have no place for.
#[derive(Debug, Clone, PartialEq)]
pub enum Extra {
    Rate,
    Centre,
    /// In words. Only the input's own format can hold it.
    Own(String),
}

#[derive(Debug, Clone, Default)]
pub struct Info {
    pub rate_hz: Option<f64>,
    pub centre_hz: Option<f64>,
    /// In each channel.
    pub samples: Option<u64>,
    /// How many channels take turns in the samples, if there are several.
    pub several_channels: Option<usize>,
    /// If the samples are the analytic signal of real ones, the name of the format that writes those as they came.
    pub real_format: Option<&'static str>,
    /// What the input's format needs to write a file like the input. Each format has its own type for this.
    pub form: Option<Arc<dyn Any + Send + Sync>>,
    /// How many times as high the rate is as the input's, if it has been changed.
    pub rate_ratio: Option<f64>,
    pub extras: Vec<Extra>,
    /// What has been done to the samples since.
    pub processing: Vec<String>,
    /// The samples may no longer be at the scale of the input.
    pub rescaled: bool,
}

impl Info {
    pub fn channels(&self) -> usize {
        self.several_channels.unwrap_or(1)
    }

    /// The input's form, if the samples still have their places in it.
    pub fn form<T: Any>(&self) -> Option<&T> {
        self.form_at_any_rate()
            .filter(|_| self.rate_ratio.is_none())
    }

    /// For a format that works out anew whatever in the form counts samples or states the rate.
    pub fn form_at_any_rate<T: Any>(&self) -> Option<&T> {
        self.form.as_ref()?.downcast_ref()
    }

    /// For the same signal at a rate `ratio` times as high.
    pub fn change_rate(&mut self, ratio: f64) {
        self.rate_hz = self.rate_hz.map(|rate| rate * ratio);
        self.rate_ratio = Some(self.rate_ratio.unwrap_or(1.0) * ratio);
    }

    pub fn keep(&mut self, form: impl Any + Send + Sync) {
        self.form = Some(Arc::new(form));
    }

    /// Notes what only the input's own format can hold, such as `variables` with their names.
    pub fn note(&mut self, kind: &str, names: &[String]) {
        if !names.is_empty() {
            self.extras
                .push(Extra::Own(format!("{kind} ({})", listed(names))));
        }
    }
}

/// The first few names from a file, made safe to print.
pub fn listed(names: &[String]) -> String {
    const MOST: usize = 12;
    let shown = names.iter().take(MOST).map(|name| {
        let short: String = name.chars().take(80).collect();
        short.escape_debug().to_string()
    });
    let rest = (names.len() > MOST).then(|| format!("and {} more", names.len() - MOST));
    shown.chain(rest).collect::<Vec<_>>().join(", ")
}
