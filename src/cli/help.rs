//! The examples that end each command's `--help`.

const EXAMPLES: &[(&str, &[&str])] = &[
    (
        "run",
        &["--sim", "--profile bench.yaml --requests requests.csv"],
    ),
    ("check", &["--profile bench.yaml"]),
    (
        "off",
        &["--profile bench.yaml", "--daemon http://127.0.0.1:8750"],
    ),
    (
        "calibrate",
        &[
            "--profile bench.yaml",
            "heaters --profile bench.yaml",
            "--all --sim",
        ],
    ),
    (
        "measure",
        &[
            "--sim --profile single-ring --j-ghz 0.4 --detuning-ghz -2:2:0.25",
            "--profile bench.yaml --rings 2,7 --repeats 3",
        ],
    ),
    (
        "set",
        &[
            "--profile bench.yaml laser.on=true input=3 mzi.2.mw=12",
            "--sim rf.1.tone.1.v=0.04",
        ],
    ),
    (
        "read",
        &[
            "--profile bench.yaml",
            "--watch --daemon http://127.0.0.1:8750",
        ],
    ),
    (
        "sweep",
        &[
            "mzi.1.mw 0:70:1 --profile bench.yaml",
            "laser.ghz 193400:193430:0.1 --sim --profile fabric-2",
        ],
    ),
    ("compare", &["3 7", "3 7 --all"]),
    ("history", &["kappa_ghz eta --part ring-3"]),
    ("refit", &["7", "7 --profile bench.yaml --adopt"]),
    ("runs", &["--last 5", "7 --json"]),
    ("export", &["--out scan.h5", "12 --out ring7.s8p --rings 7"]),
    ("model", &["--j-ghz 0.5167,0.1016 --phase-rad 0,1.4349"]),
    (
        "fit",
        &["powers.csv", "powers.csv --tones 1 --kappa-ghz 1.26"],
    ),
    (
        "trace",
        &["W0048.CSV", "sweep.csv --column drop --plot sweep.svg"],
    ),
    ("import", &["day.csv --fsr-ghz 10", "comb.csv"]),
    (
        "route",
        &[
            "case.yaml",
            "case.yaml --matrix run-7.json --requests requests.csv",
        ],
    ),
    (
        "design",
        &[
            "--min-signal-to-crosstalk-db 10",
            "--rings run-7.json --parking",
        ],
    ),
    ("study", &["all", "fabric --run 7"]),
    ("profile", &["> bench.yaml", "single-ring > ring.yaml"]),
    ("sim", &["--profile-out served.yaml", "--truth --seed 7"]),
    (
        "serve",
        &["--sim", "--profile bench.yaml --scpi 127.0.0.1:5025"],
    ),
];

pub fn with_examples(program: clap::Command) -> clap::Command {
    program.mut_subcommands(|command| {
        let Some((name, examples)) = EXAMPLES.iter().find(|row| row.0 == command.get_name()) else {
            return command;
        };
        let lines = examples
            .iter()
            .map(|rest| format!("\n  synfab {name} {rest}"));
        command.after_help(format!("Examples:{}", String::from_iter(lines)))
    })
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use clap::CommandFactory;
    use clap::error::ErrorKind;

    use super::super::Cli;

    fn program() -> clap::Command {
        let mut program = super::with_examples(Cli::command()).disable_help_subcommand(true);
        program.build();
        program
    }

    /// Parses each line of `text` that calls synfab, as far as the shell would pass it on.
    fn parse_calls(origin: &str, text: &str) -> usize {
        let calls = (text.lines().map(str::trim)).filter(|line| line.starts_with("synfab "));
        let parse = |call: &&str| {
            let words = call.split_whitespace();
            let words = words.take_while(|word| !word.starts_with(['#', '>', '|', '&']));
            let words = words.map(|word| word.trim_matches(['"', '\'']));
            if let Err(error) = program().try_get_matches_from(words) {
                // This option reads its file at once.
                let lacks_file = error.kind() == ErrorKind::ValueValidation
                    && error.to_string().contains(".yaml' for '--sim-chip");
                assert!(lacks_file, "{origin}: {call}\n{error}");
            }
        };
        calls.inspect(parse).count()
    }

    #[test]
    fn each_help_opens_with_what_the_command_does_and_has_an_example() {
        let listed = Cli::command();
        for command in program().get_subcommands_mut() {
            let name = command.get_name().to_owned();
            let does = listed.find_subcommand(&name).unwrap().get_about().unwrap();
            let help = command.render_long_help().to_string();
            assert!(help.starts_with(&does.to_string()[..12]), "{help}");
            let examples = help.split_once("Examples:").map_or("", |parts| parts.1);
            assert!(
                examples.contains(&format!("synfab {name}")),
                "{name} has no example"
            );
            parse_calls(&name, examples);
        }
    }

    #[test]
    fn every_command_in_the_manual_parses() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let pages = root.join("docs").read_dir().unwrap();
        let pages = pages
            .map(|entry| entry.unwrap().path())
            .filter(|page| page.is_file());
        let mut calls = 0;
        for page in pages.chain([root.join("README.md")]) {
            let text = std::fs::read_to_string(&page).unwrap();
            for block in text.split("```sh\n").skip(1) {
                let block = block.split("```").next().unwrap().replace("\\\n", " ");
                calls += parse_calls(&page.display().to_string(), &block);
            }
        }
        assert!(calls > 50, "{calls}");
    }

    #[test]
    fn every_enumerated_value_may_have_any_case() {
        for command in program().get_subcommands() {
            let options = command.get_arguments();
            for option in options.filter(|option| option.get_action().takes_values()) {
                for value in option.get_possible_values() {
                    let alone = clap::Arg::new("value")
                        .value_parser(option.get_value_parser().clone())
                        .ignore_case(option.is_ignore_case_set());
                    let loud = value.get_name().to_uppercase();
                    let parsed = (clap::Command::new("test").arg(alone))
                        .try_get_matches_from(["test", &loud]);
                    assert!(parsed.is_ok(), "{command} {option} {loud}");
                }
            }
        }
    }
}
