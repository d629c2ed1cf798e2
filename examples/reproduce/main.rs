//! Regenerates the tables of `docs/papers.md` and `docs/link.md`, and the figures in `docs/figures`.
//!
//! `cargo run --release --example reproduce` takes about half an hour on two cores. With `-- --quick` it uses a tenth
//! of the symbols, allows for their noise, and writes nothing. Either way it fails if a figure that should reproduce
//! does not. `-- link` makes only the tables of `docs/link.md`, and `-- beyond` only that of our own methods.

mod book;
mod kou;
mod margin;
mod ours;
mod sharif;
mod wang;

fn main() -> anyhow::Result<()> {
    let mut book = book::Book::new(std::env::args().any(|argument| argument == "--quick"));
    let is_asked = |name: &str| std::env::args().any(|argument| argument == name);
    if is_asked("link") {
        margin::table(&mut book)?;
        return book.close();
    }
    if is_asked("beyond") {
        ours::beyond(&mut book)?;
        return book.close();
    }
    kou::table_iii(&mut book)?;
    sharif::distributions(&mut book)?;
    wang::gains(&mut book)?;
    wang::scaling_factor(&mut book)?;
    wang::amplified(&mut book)?;
    ours::beyond(&mut book)?;
    ours::whole_chain(&mut book)?;
    margin::table(&mut book)?;
    book.close()
}
