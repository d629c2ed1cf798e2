//! The `lowcrest` command.

fn main() -> std::process::ExitCode {
    lowcrest::internal::main()
}
