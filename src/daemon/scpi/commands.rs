//! The SCPI commands.

use scpi::error::Result;
use scpi::tree::prelude::*;
use synfab_model::units::to_db;

use super::{Client, quoted};
use crate::daemon::connections::{LinkState, LinkView};
use crate::daemon::hub::State;
use crate::daemon::jobs::{IfLive, JobState};
use crate::daemon::refusal::{Answer, Kind};
use crate::daemon::work::{Ends, Work, as_whole, index};

/// SCPI's "not a number".
const NAN: &str = "9.91E+37";

/// The numbers that were given, and whether the command's keyword followed them.
struct Given<'a> {
    numbers: &'a [i64],
    keyword: bool,
}

type Event = fn(&mut Client, Given) -> Answer;
type Query = fn(&mut Client, Given) -> Answer<String>;

struct Verb {
    numbers: usize,
    /// An optional last parameter.
    keyword: Option<&'static [u8]>,
    event: Option<Event>,
    query: Option<Query>,
    /// It needs no token, since it tells only of the client's own session.
    open: bool,
}

const NOTHING: Verb = Verb {
    numbers: 0,
    keyword: None,
    event: None,
    query: None,
    open: false,
};

const fn event(numbers: usize, event: Event) -> Verb {
    Verb {
        numbers,
        event: Some(event),
        ..NOTHING
    }
}

const fn query(numbers: usize, query: Query) -> Verb {
    Verb {
        numbers,
        query: Some(query),
        ..NOTHING
    }
}

const fn open(verb: Verb) -> Verb {
    Verb { open: true, ..verb }
}

pub const TREE: Node<Client> = Node::root(&[
    Node::leaf(b"*IDN", &query(0, identity)),
    Node::leaf(b"*CLS", &open(event(0, clear))),
    // The bench is shared, and many scripts begin with this command out of habit.
    Node::leaf(b"*RST", &event(0, |_, _| Ok(()))),
    Node::leaf(b"*WAI", &event(0, wait)),
    Node::leaf(
        b"*OPC",
        &Verb {
            query: Some(complete),
            ..event(0, note_complete)
        },
    ),
    Node::leaf(
        b"*ESR",
        &open(query(0, |client, _| {
            Ok(std::mem::take(&mut client.event_status).to_string())
        })),
    ),
    Node::leaf(
        b"*STB",
        &open(query(0, |client, _| {
            Ok((4 * u8::from(!client.errors.is_empty())).to_string())
        })),
    ),
    Node::branch(
        b"SYSTem",
        &[
            Node::branch(
                b"ERRor",
                &[
                    Node::default_leaf(b"NEXT", &open(query(0, next_error))),
                    Node::leaf(
                        b"COUNt",
                        &open(query(0, |client, _| Ok(client.errors.len().to_string()))),
                    ),
                ],
            ),
            Node::leaf(b"VERSion", &query(0, |_, _| Ok("1999.0".to_owned()))),
            Node::leaf(b"TOKen", &GiveToken),
            Node::leaf(
                b"READy",
                &query(0, |client, _| {
                    Ok(u8::from(client.hub.status().ready).to_string())
                }),
            ),
            Node::leaf(b"STOP", &event(0, stop)),
            Node::leaf(b"RESume", &event(0, resume)),
        ],
    ),
    Node::branch(
        b"CONNection",
        &[
            Node::leaf(
                b"ADD",
                &Verb {
                    keyword: Some(b"MOVE"),
                    query: Some(add_and_tell),
                    ..event(3, add)
                },
            ),
            Node::leaf(
                b"DELete",
                &event(1, |client, given| client.hub.disconnect(id(&given)?)),
            ),
            Node::leaf(
                b"COUNt",
                &query(0, |client, _| {
                    Ok(client.hub.status().connections.to_string())
                }),
            ),
            Node::leaf(b"LIST", &query(0, list)),
            Node::leaf(
                b"STATe",
                &query(1, |client, given| {
                    Ok(link(client, &given)?.state.name().to_uppercase())
                }),
            ),
            Node::leaf(b"POWer", &query(1, power)),
        ],
    ),
    Node::branch(
        b"INITiate",
        &[
            Node::leaf(
                b"CHECk",
                &event(0, |client, _| submit(client, Work::Check {})),
            ),
            Node::leaf(
                b"CALibration",
                &Verb {
                    keyword: Some(b"DISTurb"),
                    ..event(0, calibrate)
                },
            ),
        ],
    ),
    Node::branch(b"FETCh", &[Node::leaf(b"MATRix", &query(1, matrix))]),
]);

/// The parser would call a handler before it saw a parameter too many.
fn no_more(params: &mut Parameters) -> Result<()> {
    match params.next_optional_token()? {
        Some(_) => Err(ErrorCode::ParameterNotAllowed.into()),
        None => Ok(()),
    }
}

impl Verb {
    fn call<T>(
        &self,
        handler: Option<fn(&mut Client, Given) -> Answer<T>>,
        client: &mut Client,
        mut params: Parameters,
    ) -> Result<T> {
        let handler = handler.ok_or(ErrorCode::UndefinedHeader)?;
        if !self.open && !client.admitted {
            return Err(client.error_of(Kind::Unauthorized.because("send SYSTem:TOKen first")));
        }
        let mut numbers = Vec::new();
        for _ in 0..self.numbers {
            // MATLAB and LabVIEW write 3 as 3.000000. No port is 2.5, so that is not rounded.
            let Some(number) = as_whole(params.next_data()?) else {
                return Err(client.error_of(Kind::BadRequest.because("whole numbers are needed")));
            };
            numbers.push(number);
        }
        let keyword = match (params.next_optional_token()?, self.keyword) {
            (None, _) => false,
            (Some(Token::CharacterProgramData(word)), Some(keyword))
                if scpi::parser::mnemonic_compare(keyword, word) =>
            {
                true
            }
            (Some(_), Some(_)) => return Err(ErrorCode::IllegalParameterValue.into()),
            (Some(_), None) => return Err(ErrorCode::ParameterNotAllowed.into()),
        };
        no_more(&mut params)?;
        let answer = handler(
            client,
            Given {
                numbers: &numbers,
                keyword,
            },
        );
        answer.map_err(|refusal| client.error_of(refusal))
    }
}

impl Command<Client> for Verb {
    fn event(&self, client: &mut Client, _: &mut Context, params: Parameters) -> Result<()> {
        self.call(self.event, client, params)
    }

    fn query(
        &self,
        client: &mut Client,
        _: &mut Context,
        params: Parameters,
        mut reply: ResponseUnit,
    ) -> Result<()> {
        let text = self.call(self.query, client, params)?;
        reply.data(Character(text.as_bytes())).finish()
    }
}

struct GiveToken;

impl Command<Client> for GiveToken {
    fn event(&self, client: &mut Client, _: &mut Context, mut params: Parameters) -> Result<()> {
        let offered: &[u8] = params.next_data()?;
        no_more(&mut params)?;
        if client
            .access
            .token
            .as_ref()
            .is_some_and(|token| !token.matches(offered))
        {
            return Err(client.error_of(Kind::Unauthorized.because("wrong token")));
        }
        client.admitted = true;
        Ok(())
    }
}

fn identity(client: &mut Client, _: Given) -> Answer<String> {
    let hub = &client.hub;
    let chip = hub.profile.chip.replace(|c: char| !c.is_ascii(), "_");
    let layout = if hub.chip.has_fabric {
        "fabric"
    } else {
        "single-ring"
    };
    let simulated = if hub.simulated { "-simulated" } else { "" };
    Ok(format!(
        "synfab,{layout}{simulated},{chip},{}",
        env!("CARGO_PKG_VERSION")
    ))
}

fn clear(client: &mut Client, _: Given) -> Answer {
    client.errors.clear();
    client.event_status = 0;
    Ok(())
}

fn next_error(client: &mut Client, _: Given) -> Answer<String> {
    let (code, text) = client
        .errors
        .pop_front()
        .unwrap_or((0, "No error".to_owned()));
    Ok(format!("{code},{}", quoted(&text)))
}

/// Waits for what this client began, and queues an error for each that went wrong.
fn wait(client: &mut Client, _: Given) -> Answer {
    let (links, jobs) = (
        std::mem::take(&mut client.links),
        std::mem::take(&mut client.jobs),
    );
    let faults = |state: &State| {
        let mut faults = Vec::new();
        for view in links
            .iter()
            .filter_map(|&id| Some(state.view(state.link(id).ok()?)))
        {
            match view.state {
                LinkState::Tuning => return None,
                _ => faults.extend(
                    view.reason
                        .map(|why| format!("connection {}: {why}", view.id)),
                ),
            }
        }
        for view in jobs
            .iter()
            .filter_map(|&id| Some(&state.jobs.get(id).ok()?.view))
        {
            if !view.state.has_ended() {
                return None;
            }
            faults.extend(
                view.reason
                    .as_ref()
                    .map(|why| format!("job {}: {why}", view.id)),
            );
        }
        Some(faults)
    };
    for fault in client.runtime.block_on(client.hub.until(faults)) {
        let error = client.error_of(Kind::Failed.because(fault));
        client.handle_error(error);
    }
    Ok(())
}

fn complete(client: &mut Client, given: Given) -> Answer<String> {
    wait(client, given).map(|()| "1".to_owned())
}

fn note_complete(client: &mut Client, given: Given) -> Answer {
    wait(client, given).map(|()| client.event_status |= 1)
}

fn stop(client: &mut Client, _: Given) -> Answer {
    client.hub.stop();
    client.runtime.block_on(client.hub.halted())
}

fn resume(client: &mut Client, _: Given) -> Answer {
    client.hub.resume()?;
    let state = client.hub.state();
    let starting = state.jobs.iter().rev().find(|job| job.view.automatic);
    client.jobs.extend(starting.map(|job| job.view.id));
    Ok(())
}

fn connect(client: &mut Client, given: Given) -> Answer<LinkView> {
    let [input, output, channel] = [0, 1, 2].map(|k| given.numbers[k]);
    let added = client.hub.connect(
        Ends {
            input,
            output,
            channel,
        },
        given.keyword,
    )?;
    let state = client.hub.state();
    client.links.retain(|&id| state.link(id).is_ok());
    client.links.push(added.connection.id);
    Ok(added.connection)
}

fn add(client: &mut Client, given: Given) -> Answer {
    connect(client, given).map(drop)
}

/// Answers a refusal too, since a query without an answer costs the client a time-out.
fn add_and_tell(client: &mut Client, given: Given) -> Answer<String> {
    Ok(match connect(client, given) {
        Ok(link) => format!("{},{}", link.id, link.output_channel.unwrap_or(0)),
        Err(refusal) => {
            let error = client.error_of(refusal);
            client.handle_error(error);
            "0,0".to_owned()
        }
    })
}

fn id(given: &Given) -> Answer<u64> {
    let id = given.numbers[0];
    id.try_into()
        .map_err(|_| Kind::NotFound.because(format!("there is no connection {id}")))
}

fn link(client: &Client, given: &Given) -> Answer<LinkView> {
    let state = client.hub.state();
    Ok(state.view(state.link(id(given)?)?))
}

fn list(client: &mut Client, _: Given) -> Answer<String> {
    let links = client.hub.state().views();
    let rows = links.iter().map(|link| {
        let LinkView {
            id,
            input,
            output,
            channel,
            ..
        } = link;
        format!(
            ",{id},{input},{output},{channel},{}",
            link.output_channel.unwrap_or(0)
        )
    });
    Ok(links.len().to_string() + &rows.collect::<String>())
}

fn numbers(values: impl IntoIterator<Item = Option<f64>>) -> String {
    let finite = values
        .into_iter()
        .map(|value| value.filter(|value| value.is_finite()));
    Vec::from_iter(finite.map(|value| value.map_or(NAN.to_owned(), |value| format!("{value:.3}"))))
        .join(",")
}

fn power(client: &mut Client, given: Given) -> Answer<String> {
    let link = link(client, &given)?;
    Ok(numbers([link.predicted_db, link.measured_db]))
}

fn matrix(client: &mut Client, given: Given) -> Answer<String> {
    let ring = index("ring", given.numbers[0], client.hub.chip.rings())?;
    let transfers = client.hub.state().calibrated()?.transfers();
    Ok(numbers(
        transfers[ring]
            .iter()
            .flatten()
            .map(|&power| Some(to_db(power))),
    ))
}

fn submit(client: &mut Client, work: Work) -> Answer {
    let id = client.hub.submit(work)?.id;
    let state = client.hub.state();
    let to_report = |&id: &u64| {
        state
            .jobs
            .get(id)
            .is_ok_and(|job| job.view.state != JobState::Done)
    };
    client.jobs.retain(to_report);
    client.jobs.push(id);
    Ok(())
}

fn calibrate(client: &mut Client, given: Given) -> Answer {
    let if_live = if given.keyword {
        IfLive::Disturb
    } else {
        IfLive::Refuse
    };
    submit(client, Work::redo(Vec::new(), if_live))
}
