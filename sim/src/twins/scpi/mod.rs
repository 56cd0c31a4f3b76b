//! What all SCPI instruments share: framing, compound messages, common commands, the error queue.
//!
//! The `scpi` crate's tokenizer parses. Its command tree is not used, since it hides header
//! suffixes from a handler and runs one before it refuses surplus arguments.

mod call;
mod header;

use std::collections::VecDeque;

use scpi::error::Error;
pub use scpi::error::ErrorCode;
pub use scpi::parser::tokenizer::Token;
use scpi::parser::tokenizer::Tokenizer;

use super::{Dice, Then, Twin};
use crate::lab::Lab;
pub use call::{Call, DBM, Done, HERTZ, NANOMETRES, PLAIN, Real, Units, VOLTS, within};
use header::Header;

const ERROR_QUEUE_DEPTH: usize = 30;
/// Work without an end must not take the clock with it.
const LONGEST_WAIT_S: f64 = 3600.0;

/// A command's syntax (see [`Header`]) and what it does.
pub type Command<D> = (&'static str, fn(&mut D, &mut Call) -> Done);

pub type Handler<D> = Box<dyn Fn(&mut D, &mut Call) -> Done + Send>;

/// The commands of a part of `D`, which `part` finds if `D` has one.
pub fn commands_of<D: 'static, P: 'static>(
    commands: &'static [Command<P>],
    part: fn(&mut D) -> Option<&mut P>,
) -> impl Iterator<Item = (&'static str, Handler<D>)> {
    commands.iter().map(move |&(syntax, handle)| {
        let handler: Handler<D> = Box::new(move |whole, call| {
            handle(part(whole).ok_or(ErrorCode::HeaderSuffixOutOfRange)?, call)
        });
        (syntax, handler)
    })
}

pub trait Device: Send + Sized + 'static {
    const COMMANDS: &'static [Command<Self>];
    const COMMAND_END: u8 = b'\n';
    const REPLY_END: &'static str = "\n";
    /// Whether `*OPC?` answers 0 while busy, rather than hold its answer back.
    const ANSWERS_WHILE_BUSY: bool = false;

    /// Further commands. Of several with one header, the first that takes the suffix runs.
    fn commands_of_parts() -> Vec<(&'static str, Handler<Self>)> {
        Vec::new()
    }

    /// `*RST`, and the state at power-up.
    fn reset(&mut self, lab: &mut Lab);

    /// The commands that its last user sent. What no command sets, it may set directly.
    fn last_user(&mut self, _dice: &mut Dice, _lab: &mut Lab) -> Vec<String> {
        Vec::new()
    }

    /// When the work in progress ends.
    fn busy_until_s(&self) -> f64 {
        0.0
    }

    /// Runs before each command.
    fn catch_up(&mut self, _lab: &mut Lab) {}

    /// Runs at the end of each message, for settings that constrain each other.
    fn commit(&mut self, _lab: &mut Lab) -> Done {
        Ok(())
    }

    /// What it answers to a query that fails, if anything.
    fn failed_reply(&self, _syntax: &str) -> Option<&'static str> {
        None
    }

    /// `*CLS`.
    fn clear_status(&mut self) {}

    fn describe(error: Error) -> String {
        error.to_string()
    }
}

pub struct Scpi<D> {
    device: D,
    /// The headers of the common commands, then those of the device's.
    headers: Vec<Header>,
    own: Vec<(&'static str, Handler<D>)>,
    errors: VecDeque<ErrorCode>,
    event_status: u8,
}

impl<D: Device> Scpi<D> {
    const COMMON: &'static [Command<Self>] = &[
        (":SYSTem:ERRor[:NEXT]?", |scpi, call| {
            let error = scpi.errors.pop_front().unwrap_or(ErrorCode::NoError);
            call.say(D::describe(error.into()))
        }),
        ("*OPC?", |scpi, call| {
            let ends_s = scpi.device.busy_until_s();
            if !D::ANSWERS_WHILE_BUSY {
                call.lab
                    .wait_until(ends_s.min(call.lab.now_s() + LONGEST_WAIT_S));
            }
            let done = call.lab.poll(ends_s);
            call.say_flag(done)
        }),
        ("*WAI", |scpi, call| {
            let ends_s = scpi.device.busy_until_s();
            call.lab
                .wait_until(ends_s.min(call.lab.now_s() + LONGEST_WAIT_S));
            Ok(())
        }),
        ("*CLS", |scpi, _| {
            scpi.errors.clear();
            scpi.event_status = 0;
            scpi.device.clear_status();
            Ok(())
        }),
        ("*RST", |scpi, call| {
            scpi.device.reset(call.lab);
            Ok(())
        }),
        ("*ESR?", |scpi, call| {
            call.say(std::mem::take(&mut scpi.event_status))
        }),
        ("*STB?", |scpi, call| {
            call.say(4 * u8::from(!scpi.errors.is_empty()))
        }),
    ];

    pub fn new(mut device: D, lab: &mut Lab) -> Self {
        device.reset(lab);
        let common = Self::COMMON.iter().map(|command| command.0);
        let mut own = Vec::from_iter(commands_of(D::COMMANDS, |device| Some(device)));
        own.extend(D::commands_of_parts());
        let syntaxes = common.chain(own.iter().map(|command| command.0));
        Self {
            device,
            headers: syntaxes.map(Header::new).collect(),
            own,
            errors: VecDeque::new(),
            // Power on.
            event_status: 0x80,
        }
    }

    pub fn boxed(device: D, lab: &mut Lab) -> Box<dyn Twin> {
        Box::new(Self::new(device, lab))
    }

    fn raise(&mut self, error: ErrorCode) {
        self.event_status |= error.esr_mask();
        if self.errors.len() == ERROR_QUEUE_DEPTH {
            self.errors[ERROR_QUEUE_DEPTH - 1] = ErrorCode::QueueOverflow;
        } else {
            self.errors.push_back(error);
        }
    }

    /// The first header from `first` on that `unit` spells, and its suffixes.
    fn spelt(&self, unit: &Unit, first: usize) -> Option<(usize, Vec<usize>)> {
        let mut headers = self.headers.iter().enumerate().skip(first);
        headers.find_map(|(place, header)| {
            let suffixes = (header.query == unit.query).then(|| header.suffixes(&unit.path));
            Some((place, suffixes??))
        })
    }

    /// Runs a message's commands up to the first that cannot be parsed.
    fn run(&mut self, message: &[u8], lab: &mut Lab, output: &mut Vec<u8>) -> Done {
        let mut tokens = Tokenizer::new(message.trim_ascii_start());
        let mut branch = Vec::new();
        while let Some(unit) = Unit::read(&mut tokens, &mut branch)? {
            let (mut place, suffixes) = self.spelt(&unit, 0).ok_or(ErrorCode::UndefinedHeader)?;
            if unit.arguments.len() > self.headers[place].most_arguments {
                return Err(ErrorCode::ParameterNotAllowed);
            }
            self.device.catch_up(lab);
            let mut reply = Vec::new();
            let mut call = Call {
                lab,
                suffixes,
                arguments: &unit.arguments,
                output: &mut reply,
            };
            let done = loop {
                let done = match place.checked_sub(Self::COMMON.len()) {
                    Some(own) => self.own[own].1(&mut self.device, &mut call),
                    None => Self::COMMON[place].1(self, &mut call),
                };
                let is_anothers = done == Err(ErrorCode::HeaderSuffixOutOfRange);
                match is_anothers.then(|| self.spelt(&unit, place + 1)).flatten() {
                    Some(next) => (place, call.suffixes) = next,
                    None => break done,
                }
            };
            match done {
                Ok(()) if unit.query => output.extend(reply.into_iter().chain(*b";")),
                Ok(()) => {}
                Err(error) => {
                    self.raise(error);
                    let own = place.checked_sub(Self::COMMON.len()).filter(|_| unit.query);
                    let reply = own.and_then(|own| self.device.failed_reply(self.own[own].0));
                    output.extend(reply.iter().flat_map(|reply| reply.bytes().chain(*b";")));
                }
            }
        }
        Ok(())
    }
}

/// One command of a message.
#[derive(Default)]
struct Unit<'a> {
    path: Vec<&'a [u8]>,
    query: bool,
    arguments: Vec<Token<'a>>,
}

impl<'a> Unit<'a> {
    /// A header without a leading colon continues from `branch`, where the previous one ended.
    fn read(tokens: &mut Tokenizer<'a>, branch: &mut Vec<&'a [u8]>) -> Done<Option<Self>> {
        let mut unit = Self::default();
        for token in tokens {
            match token? {
                Token::ProgramMessageUnitSeparator if unit.path.is_empty() => {}
                Token::ProgramMessageUnitSeparator => break,
                Token::HeaderMnemonicSeparator if unit.path.is_empty() => branch.clear(),
                Token::ProgramMnemonic(word) => unit.path.push(word),
                Token::HeaderQuerySuffix => unit.query = true,
                token if token.is_data() => unit.arguments.push(token),
                _ => {}
            }
        }
        match unit.path.first() {
            None if unit.query || !unit.arguments.is_empty() => Err(ErrorCode::SyntaxError),
            None => Ok(None),
            Some([b'*', ..]) => Ok(Some(unit)),
            Some(_) => {
                branch.append(&mut unit.path);
                unit.path.clone_from(branch);
                branch.pop();
                Ok(Some(unit))
            }
        }
    }
}

impl<D: Device> Twin for Scpi<D> {
    /// A terminator inside a block is data.
    fn frame(&self, input: &[u8]) -> Option<usize> {
        let (mut at, mut quoted) = (0, false);
        loop {
            match *input.get(at)? {
                byte if byte == D::COMMAND_END => return Some(at + 1),
                b'"' => quoted = !quoted,
                b'#' if !quoted => at += block_length(&input[at + 1..]).unwrap_or(0),
                _ => {}
            }
            at += 1;
        }
    }

    fn answer(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) -> Then {
        let parsed = self.run(&message[..message.len() - 1], lab, reply);
        for error in [parsed, self.device.commit(lab)] {
            error.unwrap_or_else(|error| self.raise(error));
        }
        if reply.pop().is_some() {
            reply.extend(D::REPLY_END.as_bytes());
        }
        Then::Listen
    }

    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        for command in self.device.last_user(dice, lab) {
            let message = [command.as_bytes(), &[D::COMMAND_END]].concat();
            self.answer(&message, lab, &mut Vec::new());
        }
        for _ in 0..dice.pick(&[0, 1, 3, ERROR_QUEUE_DEPTH + 1]) {
            self.raise(dice.pick(&[ErrorCode::UndefinedHeader, ErrorCode::DataOutOfRange]));
        }
    }

    fn complain(&mut self, choice: usize, _: &mut Vec<u8>) {
        self.raise([ErrorCode::QueryInterrupted, ErrorCode::ExecutionError][choice % 2]);
    }
}

/// The bytes of a definite-length block that follow its `#`.
fn block_length(after_hash: &[u8]) -> Option<usize> {
    let digits = char::from(*after_hash.first()?).to_digit(10)? as usize;
    let count = str::from_utf8(after_hash.get(1..=digits)?).ok()?;
    Some(1 + digits + count.parse::<usize>().ok()?)
}

/// Stores a value, as the whole of a command's work.
pub fn set<T>(setting: &mut T, value: Done<T>) -> Done {
    *setting = value?;
    Ok(())
}
