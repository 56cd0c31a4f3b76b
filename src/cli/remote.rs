//! Sends a bench command to a daemon.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::http::{Method, Request, Uri, header};

use super::progress::Bars;
use crate::bench::{block_on, stop_signal};
use crate::daemon::{JobState, JobView, Status, Token};
use crate::failure::{Failure, FailureKind, Outcome};
use crate::hands::Readout;
use crate::operation::{IfLive, Operation, SwitchedOff};
use crate::session::Progress;
use crate::text;

const TOKEN_VARIABLE: &str = "SYNFAB_TOKEN";
const POLL: Duration = Duration::from_millis(100);
/// The slowest answer is to a stop, which retries an instrument that is hung.
const ANSWER_TIME: Duration = Duration::from_secs(300);
const CONNECT_TIME: Duration = Duration::from_secs(10);
const MOST_ANSWER_BYTES: u64 = 1 << 30;

#[derive(Debug, clap::Args)]
pub struct RemoteArgs {
    /// Have the `synfab serve` at this address do it, such as http://127.0.0.1:8750
    #[arg(long, value_name = "URL", value_parser = origin, conflicts_with_all = ["profile", "sim", "seed", "data", "wire_log", "replay", "SimOptions"], help_heading = "Daemon")]
    daemon: Option<String>,
    /// Holds the daemon's token [default: $SYNFAB_TOKEN]
    #[arg(
        long,
        value_name = "FILE",
        requires = "daemon",
        help_heading = "Daemon"
    )]
    token_file: Option<PathBuf>,
}

// For a command that needs the whole bench. As a doc comment this would replace its help.
#[derive(Debug, clap::Args)]
pub struct JobArgs {
    #[command(flatten)]
    pub remote: RemoteArgs,
    /// What to do if the daemon has live connections
    #[arg(
        long,
        value_name = "THEN",
        value_enum,
        ignore_case = true,
        default_value_t,
        requires = "daemon",
        help_heading = "Daemon"
    )]
    pub if_live: IfLive,
}

#[derive(Debug, clap::Args)]
pub struct NoteArgs {
    /// A line to keep with the stored run
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub note: Option<String>,
}

fn origin(text: &str) -> Result<String, &'static str> {
    let url = text.parse::<Uri>().ok();
    let plain = url.filter(|url| matches!(url.path(), "" | "/") && url.query().is_none());
    match plain
        .as_ref()
        .map(|url| (url.scheme_str(), url.authority()))
    {
        Some((None | Some("http"), Some(host))) if !host.as_str().contains('@') => {
            Ok(format!("http://{host}"))
        }
        Some((Some("https"), _)) => {
            Err("synfab speaks no TLS; reach the daemon through an SSH tunnel")
        }
        _ => Err("give the daemon's address, such as http://127.0.0.1:8750"),
    }
}

/// From `file`, or else from the environment. An option would show it to every user in `ps`.
pub fn token(file: Option<&Path>) -> Outcome<Option<Token>> {
    let (place, text) = match (file, std::env::var_os(TOKEN_VARIABLE)) {
        (Some(file), _) => (file, text::read(file)?),
        (None, Some(text)) => (
            Path::new(TOKEN_VARIABLE),
            text.to_string_lossy().into_owned(),
        ),
        (None, None) => return Ok(None),
    };
    Token::new(&text)
        .map(Some)
        .map_err(|cause| Failure::in_file(place, cause))
}

pub struct Remote {
    url: String,
    token: Option<Token>,
    agent: ureq::Agent,
}

#[derive(Deserialize)]
struct Refusal {
    reason: String,
}

#[derive(Deserialize)]
struct Followed<T> {
    #[serde(flatten)]
    job: JobView,
    result: Option<T>,
}

impl RemoteArgs {
    /// `None` without `--daemon`.
    pub fn daemon(&self) -> Outcome<Option<Remote>> {
        let Some(url) = self.daemon.clone() else {
            return Ok(None);
        };
        // The token goes to that address and nowhere else.
        let config = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_connect(Some(CONNECT_TIME))
            .timeout_global(Some(ANSWER_TIME));
        Ok(Some(Remote {
            url,
            token: token(self.token_file.as_deref())?,
            agent: config.build().into(),
        }))
    }
}

impl Remote {
    fn ask<T: DeserializeOwned>(
        &self,
        method: Method,
        route: &str,
        operation: Option<&Operation>,
    ) -> Outcome<T> {
        let url = &self.url;
        let mut request = Request::builder()
            .method(method)
            .uri(format!("{url}/api/v1/{route}"))
            .header(header::CONTENT_TYPE, "application/json");
        if let Some(token) = &self.token {
            request = request.header(header::AUTHORIZATION, format!("Bearer {}", token.as_str()));
        }
        let body = operation
            .map(serde_json::to_vec)
            .transpose()
            .map_err(Failure::job)?;
        let request = request
            .body(body.unwrap_or_default())
            .map_err(Failure::job)?;
        let silent = |cause| Failure::job(format!("no answer from the daemon at {url}: {cause}"));
        let mut answer = self.agent.run(request).map_err(silent)?;
        let body = answer
            .body_mut()
            .with_config()
            .limit(MOST_ANSWER_BYTES)
            .read_to_vec();
        let (status, body) = (answer.status(), body.map_err(silent)?);
        let strange = |cause| {
            Failure::job(format!(
                "{url} does not answer as this synfab does ({status}): {cause}"
            ))
        };
        if status.is_success() {
            return serde_json::from_slice(&body).map_err(strange);
        }
        let Refusal { reason } = serde_json::from_slice(&body).map_err(strange)?;
        Err(match status.as_u16() {
            400 | 413 => Failure::bad_input(reason),
            401 => Failure::bad_input(format!(
                "the daemon at {url} wants its token, in --token-file or ${TOKEN_VARIABLE}"
            )),
            500 => Failure::job(format!("the daemon at {url} failed: {reason}")),
            _ => Failure::refused(format!("the daemon at {url} refused: {reason}")),
        })
    }

    pub fn status(&self) -> Outcome<Status> {
        self.ask(Method::GET, "status", None)
    }

    pub fn read(&self) -> Outcome<Readout> {
        self.ask(Method::GET, "bench", None)
    }

    /// Returns what the daemon confirmed, once its ramp has ended.
    pub fn stop(&self) -> Outcome<SwitchedOff> {
        let status = match self.ask(Method::POST, "stop", None) {
            // If the stop failed in part, the status says which part.
            Err(failure @ Failure::Fault(_)) => {
                let off = self.status().ok().and_then(|status| status.switched_off);
                return off.filter(|off| !off.safe).ok_or(failure);
            }
            status => status?,
        };
        let Status { switched_off, .. } = status;
        switched_off.ok_or_else(|| {
            Failure::job("the daemon took the stop, but does not confirm that the bench is off now")
        })
    }

    /// Queues `operation` and follows it to its result. Ctrl-C cancels it.
    pub fn job<T: DeserializeOwned>(&self, operation: &Operation) -> Outcome<T> {
        let bars = Bars::new(false);
        let ended = block_on(async {
            let mut signal = Box::pin(stop_signal());
            let mut last: Followed<T> = self.ask(Method::POST, "jobs", Some(operation))?;
            let (route, mut shown) = (format!("jobs/{}", last.job.id), String::new());
            while !last.job.state.has_ended() {
                let job = &last.job;
                let step = match &job.progress {
                    Some(progress) => &progress.step,
                    None => job.state.name(),
                };
                if step != shown {
                    bars.step(step);
                    shown = step.to_owned();
                }
                if let Some(progress) = &job.progress {
                    bars.readings(progress.readings, progress.expected_readings);
                }
                last = match tokio::time::timeout(POLL, &mut signal).await {
                    Ok(()) => return self.ask(Method::DELETE, &format!("{route}?wait=true"), None),
                    Err(_) => self.ask(Method::GET, &route, None)?,
                };
            }
            Ok(last)
        });
        bars.end();
        let Followed { job, result } = ended?;
        result
            .filter(|_| job.state == JobState::Done)
            .ok_or_else(|| {
                let (state, reason) = (job.state.name(), job.reason.unwrap_or_default());
                let kind = job.failure.unwrap_or(FailureKind::Fault);
                kind.because(format!("job {} {state}: {reason}", job.id))
            })
    }
}
