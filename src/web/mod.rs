//! The web UI: a page from which to watch and tune a running flowgraph.

mod constellation;
mod distortion;
mod guard;
mod listener;
mod routes;
mod save;
mod scope;
mod server;
mod site;
mod state;
mod stock;

pub use server::{Bound, Ui, UiServer, check_token};
