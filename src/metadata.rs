//! What is known of a stream of samples, besides the samples.

#[derive(Debug, Clone, Default)]
pub struct Info {
    pub rate_hz: Option<f64>,
    pub samples: Option<u64>,
    /// If the samples are the analytic signal of real ones, the name of the format that writes those as they came.
    pub real_format: Option<&'static str>,
    /// SigMF metadata to carry over.
    pub sigmf: Option<serde_json::Value>,
    /// The tags of a `.wv` file to carry over, as they were written.
    pub wv_tags: Vec<u8>,
    /// What has been done to the samples since.
    pub processing: Vec<String>,
}
