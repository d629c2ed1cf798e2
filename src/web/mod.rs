//! The web UI: a page from which to watch and tune a running flowgraph.

mod constellation;
mod controls;
mod diagram;
mod distortion;
mod guard;
mod listener;
mod notices;
mod observer;
mod output;
mod recent;
mod routes;
mod save;
mod scope;
mod server;
mod site;
mod state;
mod stock;
mod watch;

pub use server::{Bound, Ui, UiServer, check_token};
