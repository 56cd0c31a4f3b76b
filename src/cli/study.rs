//! `synfab study`: the paper's studies, on modelled or measured rings.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use serde_json::{Map, Value, json};
use synfab_model::ring::{Drive, ORDERS};

use super::output::{Output, table};
use super::values::{count_in, number_in, per_tone};
use crate::failure::{Failure, Outcome};
use crate::router::{self, Case};
use crate::store::RunId;
use crate::study::report::{self, Folder};
use crate::study::{
    self, Device, FORMAT_VERSION, Findings, Given, Measured, Settings, Study, Table,
};
use crate::traffic::{CALIBRATION_SEEDS, EVALUATION_SEEDS};

const MOST_SEEDS: u64 = 10_000;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The study
    #[arg(value_name = "NAME", value_parser = study_or_all(), ignore_case = true)]
    choice: Choice,
    /// Folder for NAME.csv, NAME.json and NAME.svg, which are replaced
    #[arg(long, value_name = "DIR", default_value = "synfab-studies")]
    out: PathBuf,
    /// Seeds to report on, B included [default: 0..29]
    #[arg(long, value_name = "A..B", value_parser = seeds, allow_hyphen_values = true)]
    seeds: Option<RangeInclusive<u64>>,
    /// Seeds for placing banks and for the paper's drive optimisation [default: 30..44]
    #[arg(long, value_name = "A..B", value_parser = seeds, allow_hyphen_values = true)]
    calibration_seeds: Option<RangeInclusive<u64>>,
    /// Longest search for one instance
    #[arg(long, value_name = "S", value_parser = number_in(0.001, 86_400.0), default_value_t = 60.0, allow_negative_numbers = true)]
    time_limit_s: f64,
    /// Starting points of each search in shared-rf
    #[arg(long, value_name = "N", value_parser = count_in(1, 1000), default_value_t = Settings::STARTS)]
    starts: usize,
    #[command(flatten, next_help_heading = "Workload")]
    workload: Workload,
    #[command(flatten, next_help_heading = "Rings")]
    rings: Rings,
}

#[derive(Debug, clap::Args)]
#[group(id = "study_workload")]
struct Workload {
    /// Inputs, and as many outputs
    #[arg(long, value_name = "N", value_parser = count_in(2, router::MAX_PORTS), default_value_t = Settings::PORTS)]
    ports: usize,
    /// Channels on each port [default: 8; 4 for banks and elements]
    #[arg(long, value_name = "N", value_parser = count_in(2, router::MAX_CHANNELS))]
    channels: Option<usize>,
    /// Requests over ports × channels
    #[arg(long, value_name = "SHARE", value_parser = number_in(0.0, 1.0), default_value_t = Settings::LOAD, allow_negative_numbers = true)]
    load: f64,
    /// Share of the channels that is unavailable [default: 0.5 on a crossbar, 0.25 in a Benes network]
    #[arg(long, value_name = "SHARE", value_parser = number_in(0.0, 1.0), allow_negative_numbers = true)]
    unavailability: Option<f64>,
    /// Least delivered power
    #[arg(long, value_name = "DB", value_parser = number_in(-100.0, 0.0), default_value_t = Case::THRESHOLD_DB, allow_negative_numbers = true)]
    threshold_db: f64,
    /// Conversions that one ring may carry, the paper's n_sim
    #[arg(long, value_name = "N", value_parser = count_in(0, router::MAX_CHANNELS), default_value_t = Settings::MAX_CONVERSIONS)]
    max_conversions: usize,
    /// Least ratio of signal to crosstalk at each ring
    #[arg(long, value_name = "DB", value_parser = number_in(-100.0, 100.0), allow_negative_numbers = true)]
    min_signal_to_crosstalk_db: Option<f64>,
    /// Your own requests, for schedule
    #[arg(long, value_name = "FILE")]
    requests: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
#[group(id = "study_rings")]
struct Rings {
    /// A measured matrix, in place of the modelled ring
    #[arg(long, value_name = "FILE", conflicts_with = "run")]
    matrix: Option<PathBuf>,
    /// A stored run, whose measured and fitted rings take the model's place
    #[arg(long, value_name = "ID")]
    run: Option<RunId>,
    /// The store that holds the run
    #[arg(
        long,
        value_name = "DIR",
        default_value = "synfab-data",
        requires = "run"
    )]
    data: PathBuf,
    /// Put this one of the measured rings on every waveguide
    #[arg(long, value_name = "N", value_parser = count_in(1, router::MAX_PORTS))]
    waveguide: Option<usize>,
    /// Coupling of the tones at 1, 2 and 3 FSR [default: the paper's drive]
    #[arg(long, value_name = "A,B,C", value_parser = per_tone(0.0, 100.0), allow_hyphen_values = true)]
    j_ghz: Option<[f64; ORDERS]>,
    /// Phase of each tone [default: 0,0,0]
    #[arg(long, value_name = "A,B,C", value_parser = per_tone(-1e3, 1e3), requires = "j_ghz", allow_hyphen_values = true)]
    phase_rad: Option<[f64; ORDERS]>,
    /// Total decay rate, the full linewidth [default: 1.26]
    #[arg(long, value_name = "GHZ", value_parser = number_in(0.001, 100.0), allow_negative_numbers = true)]
    kappa_ghz: Option<f64>,
    /// Share of the decay that goes into the waveguide [default: 1]
    #[arg(long, value_name = "SHARE", value_parser = number_in(0.0, 1.0), allow_negative_numbers = true)]
    eta: Option<f64>,
    /// Loss of the ring plane [default: 1]
    #[arg(long, value_name = "DB", value_parser = number_in(0.0, 100.0), allow_negative_numbers = true)]
    loss_db: Option<f64>,
    /// Free spectral range, for the parked rings of fabric [default: as fitted, or 10]
    #[arg(long, value_name = "GHZ", value_parser = number_in(0.01, 1000.0), allow_negative_numbers = true)]
    fsr_ghz: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
enum Choice {
    One(Study),
    All,
}

fn study_or_all() -> impl TypedValueParser<Value = Choice> {
    let studies = Study::value_variants()
        .iter()
        .filter_map(Study::to_possible_value);
    let all = PossibleValue::new("all").help("Every study, and one HTML report");
    PossibleValuesParser::new(studies.chain([all]))
        .map(|name| Study::from_str(&name, true).map_or(Choice::All, Choice::One))
}

fn seeds(text: &str) -> Result<RangeInclusive<u64>, String> {
    let (first, last) = text.split_once("..").unwrap_or((text, text));
    match (first.trim().parse::<u64>(), last.trim().parse::<u64>()) {
        (Ok(first), Ok(last)) if last < first => Err(format!("{last} comes before {first}")),
        (Ok(first), Ok(last)) if last - first < MOST_SEEDS => Ok(first..=last),
        (Ok(_), Ok(_)) => Err(format!(
            "one command takes at most {MOST_SEEDS} seeds; run ranges apart"
        )),
        _ => Err(format!(
            "`{text}` is not a range of whole numbers such as 0..29"
        )),
    }
}

impl Rings {
    fn device(&self, workload: &Workload) -> Outcome<Device> {
        let mut measured = match (&self.matrix, self.run) {
            (Some(file), _) => Some(Measured::from_file(file)?),
            (_, Some(run)) => Some(Measured::from_run(&self.data, run)?),
            _ => None,
        };
        if let Some(measured) = &mut measured {
            if let Some(waveguide) = self.waveguide {
                measured.keep_only(waveguide - 1)?;
            }
            measured.check_size(workload.ports, workload.channels)?;
        } else if self.waveguide.is_some() {
            return Err(Failure::bad_input("--waveguide needs --matrix or --run"));
        }
        let phase_rad = self.phase_rad.unwrap_or_default();
        let given = Given {
            kappa_ghz: self.kappa_ghz,
            eta: self.eta,
            loss_db: self.loss_db,
            drive: self.j_ghz.map(|j_ghz| Drive { j_ghz, phase_rad }),
        };
        Ok(Device::new(measured, given))
    }
}

impl Args {
    /// A file that a study would pass over is refused, lest its results seem to come from it.
    fn refuse_unread_files(&self, study: Study) -> Outcome {
        if !study.uses_rings() && (self.rings.matrix.is_some() || self.rings.run.is_some()) {
            return Err(Failure::bad_input(format!(
                "{study} has no ring, so it takes no --matrix or --run; headline, ring, fabric and shared-rf do"
            )));
        }
        if study != Study::Schedule && self.workload.requests.is_some() {
            return Err(Failure::bad_input(format!(
                "{study} draws its own traffic; only schedule takes --requests"
            )));
        }
        Ok(())
    }

    fn settings(&self) -> Outcome<Settings> {
        let workload = &self.workload;
        let requests = workload
            .requests
            .as_deref()
            .map(|file| study::read_pairs(file, workload.ports));
        Ok(Settings {
            seeds: self.seeds.clone().unwrap_or(EVALUATION_SEEDS),
            calibration_seeds: self.calibration_seeds.clone().unwrap_or(CALIBRATION_SEEDS),
            ports: workload.ports,
            channels: workload.channels,
            load: workload.load,
            unavailability: workload.unavailability,
            threshold_db: workload.threshold_db,
            max_conversions: workload.max_conversions,
            min_signal_to_crosstalk_db: workload.min_signal_to_crosstalk_db,
            starts: self.starts,
            device: self.rings.device(workload)?,
            fsr_ghz: self.rings.fsr_ghz,
            requests: requests.transpose()?,
            router: router::Options {
                time_limit: Duration::from_secs_f64(self.time_limit_s),
                ..router::Options::default()
            },
        })
    }
}

pub fn run(args: Args, output: Output) -> Outcome {
    if let Choice::One(study) = args.choice {
        args.refuse_unread_files(study)?;
    }
    let settings = args.settings()?;
    let (mut studies, mut left_out) = (Vec::new(), Vec::new());
    match args.choice {
        Choice::One(study) => studies.push(study.check(&settings).map(|()| study)?),
        Choice::All => {
            for &study in Study::value_variants() {
                match study.check(&settings) {
                    Ok(()) => studies.push(study),
                    Err(cause) => left_out.push(format!("Left out {study}: {cause}.")),
                }
            }
        }
    }
    let folder = Folder::prepare(&args.out)?;
    let (mut all, mut documents) = (Vec::new(), Map::new());
    // Each study is written as it ends, so that an interruption loses only the one under way.
    for findings in study::run(&studies, &settings) {
        let findings = findings?;
        let mut document = findings.to_json(&settings);
        let files = folder.write_study(&findings, &document)?;
        document["files"] = json!(files.map(|file| file.display().to_string()));
        documents.insert(findings.study.to_string(), document);
        all.push(findings);
    }
    let written = args.out.display();
    match args.choice {
        Choice::One(study) => output.print(&documents[&study.to_string()], |_| {
            let text = summary(&all[0]) + &beside_paper(&all);
            format!("{text}Wrote {study}.csv, {study}.json and {study}.svg in {written}")
        }),
        Choice::All => {
            let page = folder.write_page(&all, &settings, &left_out)?;
            let page = page.display().to_string();
            let document = json!({
                "version": FORMAT_VERSION,
                "report": page,
                "left_out": left_out,
                "studies": Value::Object(documents),
            });
            output.print(&document, |_| {
                let warnings = all.iter().flat_map(|findings| &findings.warnings);
                let warnings = warning_lines(warnings.chain(&left_out));
                let compared = beside_paper(&all);
                format!("{compared}{warnings}Wrote {page}, and each study's files beside it")
            })
        }
    }
}

fn titled(shown: &Table) -> String {
    format!(
        "{}\n{}\n",
        shown.title,
        table(&shown.header(), shown.text_rows())
    )
}

fn beside_paper(all: &[Findings]) -> String {
    report::beside_paper(all)
        .as_ref()
        .map(titled)
        .unwrap_or_default()
}

fn warning_lines<'a>(warnings: impl IntoIterator<Item = &'a String>) -> String {
    let lines = warnings
        .into_iter()
        .map(|text| format!("Warning: {text}\n\n"));
    lines.collect()
}

fn summary(findings: &Findings) -> String {
    let notes: String = findings
        .notes
        .iter()
        .map(|note| format!("- {note}\n"))
        .collect();
    let tables = findings.tables.iter().filter(|table| !table.is_long());
    let tables: String = tables.map(titled).collect();
    let warnings = warning_lines(&findings.warnings);
    format!("{}\n{notes}\n{tables}{warnings}", findings.study.title())
}
