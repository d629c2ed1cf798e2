//! What is known of a stream of samples, besides the samples.

#[derive(Debug, Clone, Default)]
pub struct Info {
    pub rate_hz: Option<f64>,
    pub samples: Option<u64>,
    /// SigMF metadata to carry over.
    pub sigmf: Option<serde_json::Value>,
    /// What has been done to the samples since.
    pub processing: Vec<String>,
}
