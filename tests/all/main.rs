//! Tests of the command and of the public blocks, as users meet them. They are one program, which links once.
//!
//! Tests marked `ignore` need something that a fresh machine lacks, and say what.

mod air;
mod amplifier;
mod arrays;
mod audio;
mod blocks;
mod bursts;
mod channels;
mod cheap_radios;
mod containers;
mod drivers;
mod dvbt2;
mod endings;
mod flowgraph_files;
mod formats;
mod frames;
mod honesty;
mod instruments;
mod job;
mod link;
mod manual;
mod offsets;
mod page;
mod peers;
mod radio;
mod recordings;
mod reduce_symbols;
mod released_api;
mod safety;
mod signal_options;
mod signals;
mod simulate;
mod support;
mod tables;
mod web;
mod zoo;
