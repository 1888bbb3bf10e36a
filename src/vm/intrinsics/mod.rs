//! The usual cases of the common natives, without the cost of a general call.
//!
//! Both engines try these fast paths first. One returns `None`, having changed nothing, where the
//! call would fail, copy a container, need a census of memory or work for long. The native itself
//! then runs.

mod arguments;
mod containers;

use arguments::MAX_TEXT_BYTES;
pub(super) use arguments::{Arguments, small_text};

use super::host::Host;
use super::machine::Machine;
use crate::arena::SlotId;
use crate::isa::Slot;
use crate::isa::signature::{Intrinsic, PerIntrinsic};
use crate::value::{Json, Str, TextBuilder, Value};
use crate::web::html;

/// [`attempt`], for one intrinsic.
pub(super) type Usual = fn(&mut Machine, &mut Host, Slot, Arguments) -> bool;

pub(super) fn usual(intrinsic: Intrinsic) -> Usual {
    struct Attempts;

    impl PerIntrinsic for Attempts {
        type Output = Usual;

        fn of<const INDEX: usize>() -> Usual {
            attempt::<INDEX>
        }
    }
    intrinsic.select::<Attempts>()
}

/// [`run`], but never inlined. Inlined, it would put values on an interpreter handler's stack, and
/// the handler could no longer end in a tail call.
#[inline(never)]
pub(super) fn attempt<const INDEX: usize>(
    machine: &mut Machine,
    host: &mut Host,
    to: Slot,
    arguments: Arguments,
) -> bool {
    run::<INDEX>(machine, host, to, arguments).is_some()
}

/// Runs the intrinsic with this index, whose result, if it has one, goes to register `to`.
#[inline(always)]
pub(super) fn run<const INDEX: usize>(
    machine: &mut Machine,
    host: &mut Host,
    to: Slot,
    arguments: Arguments,
) -> Option<()> {
    let [a, b, c] = arguments.slots();
    let (first, second, third) = (machine.get(a), machine.get(b), machine.get(c));
    let slot = || first.as_int().map(SlotId);
    // With a constant, only the one arm is compiled.
    let result: Value = match const { Intrinsic::ALL[INDEX] } {
        Intrinsic::JsonNull => Json::NULL.into(),
        Intrinsic::JsonBool => Json::from(first.as_int()? != 0).into(),
        Intrinsic::JsonArray => containers::array(machine, host, arguments)?.into(),
        Intrinsic::JsonObject => containers::object(machine, host, arguments)?.into(),
        Intrinsic::JsonFromInt => Json::from(first.as_int()?).into(),
        Intrinsic::JsonFromStr => Json::from(first.as_text()?.clone()).into(),
        Intrinsic::JsonToInt => first.as_json()?.as_int()?.into(),
        Intrinsic::JsonToFloat => first.as_json()?.as_float()?.into(),
        Intrinsic::JsonToBool => first.as_json()?.as_bool()?.into(),
        Intrinsic::JsonToStr => first.as_json()?.as_text()?.clone().into(),
        Intrinsic::JsonGet => {
            containers::child(first.as_json()?, second)?.cloned().unwrap_or_default().into()
        }
        Intrinsic::JsonAt => containers::at(machine, arguments)?,
        Intrinsic::JsonHas => first.as_json()?.field(small_text(second)?).is_some().into(),
        Intrinsic::JsonLen => (first.as_json()?.length()? as i64).into(),
        Intrinsic::JsonSet if to == a => return containers::set(machine, host, a, b, c),
        Intrinsic::JsonPush if to == a => return containers::push(machine, host, a, b),
        Intrinsic::JsonPut if to == a => return containers::put(machine, host, arguments),
        Intrinsic::JsonAppend if to == a => return containers::append(machine, host, arguments),
        Intrinsic::JsonSet | Intrinsic::JsonPush | Intrinsic::JsonPut | Intrinsic::JsonAppend => {
            return None;
        }

        Intrinsic::StringLen => (first.as_text()?.character_count() as i64).into(),
        Intrinsic::StringEquals => (first.as_text()? == small_text(second)?).into(),
        Intrinsic::StringSlice => {
            let slice = first.as_text()?.characters(second.as_int()?, third.as_int()?);
            text(host, slice)?.into()
        }
        Intrinsic::StringCodeAt => first.as_text()?.code_at(second.as_int()?).into(),
        Intrinsic::StringConcat => return concat(machine, host, to, a, b),
        Intrinsic::StringFromInt => {
            Some(Str::from_int(first.as_int()?)).filter(Str::is_short)?.into()
        }

        Intrinsic::StringFrom => match first.as_text() {
            Some(text) => text.clone().into(),
            None => {
                let int = first.as_int().or_else(|| first.as_json()?.as_int())?;
                Some(Str::from_int(int)).filter(Str::is_short)?.into()
            }
        },
        Intrinsic::StringEscapeHtml => match small_text(first)? {
            plain if !html::needs_escaping(plain) => plain.clone().into(),
            text => escape_html(host, text)?.into(),
        },

        Intrinsic::MathAbs => match *first {
            Value::Int(int) => int.checked_abs()?.into(),
            _ => first.as_float()?.abs().into(),
        },
        Intrinsic::MathMin => pick(first, second, i64::min, f64::min)?,
        Intrinsic::MathMax => pick(first, second, i64::max, f64::max)?,
        Intrinsic::MathFloor => {
            round(first, |whole, exact| whole - i64::from(exact < whole as f64))?
        }
        Intrinsic::MathCeil => {
            round(first, |whole, exact| whole + i64::from(exact > whole as f64))?
        }
        Intrinsic::MathToInt => round(first, |whole, _| whole)?,
        Intrinsic::MathToFloat => first.as_float()?.into(),
        Intrinsic::MathSqrt => first.as_float()?.sqrt().into(),

        Intrinsic::ArenaGet => host.arenas.read_quickly(slot()?, Some(field_name(second)?))?,
        Intrinsic::ArenaLoad => host.arenas.read_quickly(slot()?, None)?,
        Intrinsic::ArenaSet => {
            return host.arenas.write_quickly(slot()?, Some(field_name(second)?), third);
        }
        Intrinsic::ArenaStore => return host.arenas.write_quickly(slot()?, None, second),
    };
    machine.at(to).set(result);
    Some(())
}

#[inline(always)]
fn field_name(key: &Value) -> Option<&Value> {
    key.as_text().is_none_or(Str::is_short).then_some(key)
}

#[inline(always)]
fn text(host: &mut Host, text: &str) -> Option<Str> {
    if Str::cost(text.len()) > 0 {
        (text.len() <= MAX_TEXT_BYTES).then(|| host.meter.take(Str::cost(text.len())))??;
    }
    Some(Str::local(text))
}

#[inline(always)]
fn escape_html(host: &mut Host, text: &str) -> Option<Str> {
    let mut escaped = TextBuilder::with_capacity(2 * text.len());
    html::escape(
        text,
        #[inline(always)]
        |run| escaped.push(run),
    );
    host.meter.take(Str::cost(escaped.len())).map(|()| escaped.finish())
}

#[inline(always)]
fn concat(machine: &mut Machine, host: &mut Host, to: Slot, front: Slot, back: Slot) -> Option<()> {
    if to == front
        && let Ok([Value::Str(front), back]) =
            machine.registers.get_disjoint_mut([front.index(), back.index()])
        && front.grows_in_place()
    {
        let back = small_text(back)?;
        host.meter.take(back.len())?;
        front.append_text(back);
        return Some(());
    }
    let (front, back) = (small_text(machine.get(front))?, small_text(machine.get(back))?);
    host.meter.take(Str::cost(front.len() + back.len()))?;
    let joined = front.concat(back);
    machine.at(to).set(joined.into());
    Some(())
}

#[inline(always)]
fn pick(
    left: &Value,
    right: &Value,
    of_ints: fn(i64, i64) -> i64,
    of_floats: fn(f64, f64) -> f64,
) -> Option<Value> {
    Some(match (left, right) {
        (Value::Int(left), Value::Int(right)) => of_ints(*left, *right).into(),
        _ => of_floats(left.as_float()?, right.as_float()?).into(),
    })
}

/// `adjust` gets a float rounded toward zero, and the float itself.
#[inline(always)]
fn round(number: &Value, adjust: fn(i64, f64) -> i64) -> Option<Value> {
    const SURELY_FITS: f64 = (1_i64 << 62) as f64;
    match *number {
        Value::Int(int) => Some(int.into()),
        Value::Float(float) if float.abs() < SURELY_FITS => {
            Some(adjust(float as i64, float).into())
        }
        _ => None,
    }
}
