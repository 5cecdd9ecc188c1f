//! Writing a document.

use std::any::type_name;
use std::hash::Hash;

use serde::Serialize;
use serde::ser::{self, Serializer};

use super::error::WireError;
use super::ipv6::{self, AddressFinder};
use super::raw::{RAW, RawBuf};
use super::tag;

type WriteResult = Result<(), WireError>;

const RECENT: usize = 31;

#[derive(Default)]
pub(crate) struct Output {
    names: Vec<&'static str>,
    /// A cache from the address of a name to its index. A search for each name would mispredict a branch.
    recent: [usize; RECENT],
    bytes: Vec<u8>,
    /// Whether the next bytes are a raw value, which is copied as it is.
    is_raw: bool,
    /// If the latest value has IPv6 socket addresses, how many of their scopes were written.
    scopes: Option<usize>,
}

impl Output {
    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Takes back what was written after the output had this length.
    pub(crate) fn truncate(&mut self, length: usize) {
        self.bytes.truncate(length);
    }

    /// Writes a key, request, result or state, and fails if the value would come back as another.
    #[inline]
    pub(crate) fn data<T: Serialize + Hash>(&mut self, value: &T) -> WriteResult {
        let written = self.value(value);
        if let Some(scopes) = self.scopes {
            let mut addresses = AddressFinder::default();
            value.hash(&mut addresses);
            self.scopes = None;
            if !addresses.is_whole(scopes) {
                return Err(WireError::Unfit);
            }
        }
        written
    }

    #[inline]
    pub(crate) fn value<T: Serialize + ?Sized>(&mut self, value: &T) -> WriteResult {
        if self.is_address(type_name::<T>()) && self.scoped_address(serde_json::to_value(value)) {
            return Ok(());
        }
        value.serialize(self)
    }

    /// Whether the type is that of an IPv6 socket address. Notes if the value has any.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn is_address(&mut self, type_name: &str) -> bool {
        let is_socket = ipv6::is_socket(type_name);
        if is_socket || ipv6::is_socket_ip(type_name) {
            self.scopes.get_or_insert(0);
        }
        is_socket
    }

    /// Writes an address as text if it has a scope, and says whether it has one.
    fn scoped_address(&mut self, address: serde_json::Result<serde_json::Value>) -> bool {
        let text = address.as_ref().ok().and_then(|it| it.as_str());
        let Some(text) = text.filter(|text| text.contains('%')) else { return false };
        self.blob(tag::READABLE, text.as_bytes());
        *self.scopes.get_or_insert(0) += 1;
        true
    }

    /// Takes back what has been written, to be placed later in the same document.
    pub(crate) fn take_raw(&mut self) -> RawBuf {
        let raw = RawBuf(self.bytes.as_slice().into());
        self.bytes.clear();
        raw
    }

    #[inline]
    pub(crate) fn number(&mut self, number: u64) {
        match u8::try_from(number) {
            Ok(small @ ..tag::SHORT_NAME) => self.bytes.push(small),
            _ => self.digits(tag::NUMBER, number),
        }
    }

    /// Gives the document, and starts the next.
    pub(crate) fn finish(&mut self) -> Vec<u8> {
        let mut document = Self::default();
        document.number(self.names.len() as u64);
        self.names.drain(..).for_each(|name| document.blob(tag::TEXT, name.as_bytes()));
        document.bytes.append(&mut self.bytes);
        document.bytes
    }

    #[inline]
    fn digits(&mut self, tag: u8, number: u64) {
        let highest = (number | 1).ilog2() as usize / 8;
        self.bytes.push(tag + highest as u8);
        // To copy all eight and take some back is faster than to copy a varying count.
        self.bytes.extend_from_slice(&number.to_le_bytes());
        self.bytes.truncate(self.bytes.len() - (7 - highest));
    }

    fn blob(&mut self, tag: u8, bytes: &[u8]) {
        self.bytes.push(tag);
        self.number(bytes.len() as u64);
        self.bytes.extend_from_slice(bytes);
    }

    #[inline]
    fn name(&mut self, (short, long): (u8, u8), name: &'static str) {
        let recent = &mut self.recent[name.as_ptr().addr() % RECENT];
        if !self.names.get(*recent).is_some_and(|&known| std::ptr::eq(known, name)) {
            *recent =
                self.names.iter().position(|&known| known == name).unwrap_or(self.names.len());
            self.names.extend((*recent == self.names.len()).then_some(name));
        }
        let index = *recent;
        if index < tag::SHORT.into() {
            self.bytes.push(short + index as u8);
        } else {
            self.bytes.push(long);
            self.number(index as u64);
        }
    }

    #[inline]
    fn mark(&mut self, tag: u8) -> WriteResult {
        self.bytes.push(tag);
        Ok(())
    }

    #[inline]
    fn begin(&mut self, variant: Option<&'static str>, tag: u8) -> Result<&mut Self, WireError> {
        if let Some(name) = variant {
            self.name(VARIANT, name);
        }
        self.bytes.push(tag);
        Ok(self)
    }
}

const NAME: (u8, u8) = (tag::SHORT_NAME, tag::NAME);
const VARIANT: (u8, u8) = (tag::SHORT_VARIANT, tag::VARIANT);

macro_rules! widen {
    ($($method:ident($type:ty) => $wider:ident;)*) => {$(
        #[inline]
        fn $method(self, value: $type) -> WriteResult {
            self.$wider(value.into())
        }
    )*};
}

impl Serializer for &mut Output {
    type Ok = ();
    type Error = WireError;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    widen! {
        serialize_u8(u8) => serialize_u64;
        serialize_u16(u16) => serialize_u64;
        serialize_u32(u32) => serialize_u64;
        serialize_i8(i8) => serialize_i64;
        serialize_i16(i16) => serialize_i64;
        serialize_i32(i32) => serialize_i64;
        serialize_f32(f32) => serialize_f64;
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    #[inline]
    fn serialize_bool(self, flag: bool) -> WriteResult {
        self.mark(if flag { tag::TRUE } else { tag::FALSE })
    }

    #[inline]
    fn serialize_u64(self, number: u64) -> WriteResult {
        self.number(number);
        Ok(())
    }

    #[inline]
    fn serialize_i64(self, number: i64) -> WriteResult {
        match u64::try_from(number) {
            Ok(number) => self.number(number),
            Err(_) => self.digits(tag::NEGATIVE, (!number).cast_unsigned()),
        }
        Ok(())
    }

    fn serialize_u128(self, number: u128) -> WriteResult {
        match u64::try_from(number) {
            Ok(number) => self.number(number),
            Err(_) => self.bytes.extend([tag::U128].into_iter().chain(number.to_le_bytes())),
        }
        Ok(())
    }

    fn serialize_i128(self, number: i128) -> WriteResult {
        match (u128::try_from(number), i64::try_from(number)) {
            (Ok(number), _) => return self.serialize_u128(number),
            (_, Ok(number)) => return self.serialize_i64(number),
            _ => self.bytes.extend([tag::I128].into_iter().chain(number.to_le_bytes())),
        }
        Ok(())
    }

    fn serialize_f64(self, number: f64) -> WriteResult {
        self.bytes.extend([tag::F64].into_iter().chain(number.to_le_bytes()));
        Ok(())
    }

    fn serialize_char(self, c: char) -> WriteResult {
        self.serialize_str(c.encode_utf8(&mut [0; 4]))
    }

    fn serialize_str(self, text: &str) -> WriteResult {
        self.blob(tag::TEXT, text.as_bytes());
        Ok(())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> WriteResult {
        if std::mem::take(&mut self.is_raw) {
            self.bytes.extend_from_slice(bytes);
        } else {
            self.blob(tag::BYTES, bytes);
        }
        Ok(())
    }

    #[inline]
    fn serialize_none(self) -> WriteResult {
        self.mark(tag::NONE)
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> WriteResult {
        self.begin(None, tag::SOME)?.value(value)
    }

    #[inline]
    fn serialize_unit(self) -> WriteResult {
        self.mark(tag::UNIT)
    }

    fn serialize_unit_struct(self, _: &'static str) -> WriteResult {
        self.mark(tag::UNIT)
    }

    #[inline]
    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> WriteResult {
        self.name(NAME, variant);
        Ok(())
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> WriteResult {
        self.is_raw = name == RAW;
        self.value(value)
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> WriteResult {
        self.name(VARIANT, variant);
        self.value(value)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Self, WireError> {
        self.begin(None, tag::LIST)
    }

    fn serialize_tuple(self, _: usize) -> Result<Self, WireError> {
        self.begin(None, tag::LIST)
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Self, WireError> {
        self.begin(None, tag::LIST)
    }

    #[inline]
    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self, WireError> {
        self.begin(Some(variant), tag::LIST)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Self, WireError> {
        self.begin(None, tag::MAP)
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Self, WireError> {
        self.begin(None, tag::MAP)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self, WireError> {
        self.begin(Some(variant), tag::MAP)
    }
}

/// Each method writes its value, after the name of its field if it has one.
macro_rules! compounds {
    ($($trait:ident { $($method:ident($($field:ident)?)),* })*) => {$(
        impl ser::$trait for &mut Output {
            type Ok = ();
            type Error = WireError;

            $(#[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($field: &'static str,)? value: &T) -> WriteResult {
                $(self.name(NAME, $field);)?
                self.value(value)
            })*

            #[inline]
            fn end(self) -> WriteResult {
                self.mark(tag::END)
            }
        }
    )*};
}

compounds! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key(), serialize_value() }
    SerializeStruct { serialize_field(field) }
    SerializeStructVariant { serialize_field(field) }
}
