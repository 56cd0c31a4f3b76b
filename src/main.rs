fn main() -> std::process::ExitCode {
    synfab::main()
}
