//! Reading a document.
//!
//! A generic method here is compiled for every visitor of every model. So such a method calls only the `visit_`
//! functions that its type can need, and leaves the parsing to methods that are not generic.

use serde::Deserialize;
use serde::de::value::BorrowedStrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, Visitor};

use super::error::WireError;
use super::raw::{RAW, RawValue};
use super::tag;

/// How deep values may nest. A witness adds a few levels, and has to stay within what `serde_json` reads.
const DEEPEST: u32 = 112;

pub(crate) struct Input<'a> {
    names: Vec<&'a str>,
    bytes: &'a [u8],
    depth: u32,
}

/// A scalar value, or the beginning of a value that contains others.
enum WireToken<'a> {
    Negative(i64),
    U128(u128),
    I128(i128),
    F64(f64),
    Bool(bool),
    Text(&'a str),
    Bytes(&'a [u8]),
    Unit,
    None,
    Some,
    List,
    Map,
    Variant(&'a str),
}

impl<'a> Input<'a> {
    pub(crate) fn new(document: &'a [u8]) -> Result<Self, WireError> {
        let mut input = Self { names: Vec::new(), bytes: document, depth: 0 };
        for _ in 0..input.number()? {
            let name = input.value()?;
            input.names.push(name);
        }
        Ok(input)
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    #[inline]
    pub(crate) fn value<T: Deserialize<'a>>(&mut self) -> Result<T, WireError> {
        T::deserialize(self)
    }

    /// Makes a raw value of this document the rest of the input.
    pub(crate) fn seek(&mut self, value: RawValue<'a>) {
        self.bytes = value.0;
    }

    fn skip(&mut self) -> Result<&'a [u8], WireError> {
        let start = self.bytes;
        self.value::<IgnoredAny>()?;
        Ok(&start[..start.len() - self.bytes.len()])
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn number(&mut self) -> Result<u64, WireError> {
        match self.byte()? {
            small @ ..tag::SHORT_NAME => Ok(small.into()),
            tag @ tag::NUMBER..tag::NEGATIVE => self.digits(tag - tag::NUMBER),
            _ => Err(WireError::Unfit),
        }
    }

    #[inline]
    fn byte(&mut self) -> Result<u8, WireError> {
        self.bytes.split_off_first().copied().ok_or(WireError::Damaged)
    }

    #[inline]
    fn take(&mut self, count: usize) -> Result<&'a [u8], WireError> {
        self.bytes.split_off(..count).ok_or(WireError::Damaged)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], WireError> {
        self.take(N)?.try_into().map_err(|_| WireError::Damaged)
    }

    #[inline]
    fn digits(&mut self, highest: u8) -> Result<u64, WireError> {
        let ahead = self.bytes.first_chunk().copied();
        let digits = self.take(usize::from(highest) + 1)?;
        Ok(match ahead {
            Some(ahead) => u64::from_le_bytes(ahead) & u64::MAX >> (56 - 8 * highest),
            None => digits.iter().rfold(0, |number, &digit| number << 8 | u64::from(digit)),
        })
    }

    fn blob(&mut self) -> Result<&'a [u8], WireError> {
        let length = self.number()?;
        self.take(length.try_into().map_err(|_| WireError::Damaged)?)
    }

    /// The name that begins with `tag`, and whether a value follows the name.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn name(&mut self, tag: u8) -> Result<(&'a str, bool), WireError> {
        let (index, has_value) = match tag {
            tag::SHORT_NAME..tag::NUMBER => {
                (u64::from(tag % tag::SHORT), tag >= tag::SHORT_VARIANT)
            }
            tag::NAME | tag::VARIANT => (self.number()?, tag == tag::VARIANT),
            _ => return Err(WireError::Unfit),
        };
        let name = usize::try_from(index).ok().and_then(|index| self.names.get(index));
        Ok((name.ok_or(WireError::Damaged)?, has_value))
    }

    /// Enters a value that contains others.
    #[inline]
    fn descend(&mut self) -> Result<(), WireError> {
        self.depth += 1;
        if self.depth > DEEPEST { Err(WireError::Unfit) } else { Ok(()) }
    }

    /// Enters a list or a map, and says whether it is a list.
    #[inline]
    fn open(&mut self) -> Result<bool, WireError> {
        match self.byte()? {
            tag @ (tag::LIST | tag::MAP) => self.descend().map(|()| tag == tag::LIST),
            _ => Err(WireError::Unfit),
        }
    }

    /// Leaves a list or a map.
    #[inline]
    fn close(&mut self) -> Result<(), WireError> {
        self.depth -= 1;
        if self.byte()? == tag::END { Ok(()) } else { Err(WireError::Unfit) }
    }

    /// Enters a variant of an enum.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn variant(&mut self) -> Result<Variant<'_, 'a>, WireError> {
        let tag = self.byte()?;
        let (name, is_unread) = self.name(tag)?;
        self.descend()?;
        Ok(Variant { input: self, name, is_unread })
    }

    #[inline]
    fn item<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Result<Option<T::Value>, WireError> {
        if let [tag::END, ..] = self.bytes {
            return Ok(None);
        }
        Ok(Some(seed.deserialize(self)?))
    }

    /// Parses what begins with `tag`, unless it is a `u64`.
    fn token(&mut self, tag: u8) -> Result<WireToken<'a>, WireError> {
        Ok(match tag {
            tag::NEGATIVE..tag::NONE => {
                let complement = i64::try_from(self.digits(tag - tag::NEGATIVE)?);
                WireToken::Negative(!complement.map_err(|_| WireError::Damaged)?)
            }
            tag::NONE => WireToken::None,
            tag::SOME => self.descend().map(|()| WireToken::Some)?,
            tag::UNIT => WireToken::Unit,
            tag::FALSE | tag::TRUE => WireToken::Bool(tag == tag::TRUE),
            tag::U128 => WireToken::U128(u128::from_le_bytes(self.array()?)),
            tag::I128 => WireToken::I128(i128::from_le_bytes(self.array()?)),
            tag::F64 => WireToken::F64(f64::from_le_bytes(self.array()?)),
            tag::TEXT | tag::READABLE => {
                WireToken::Text(str::from_utf8(self.blob()?).map_err(|_| WireError::Damaged)?)
            }
            tag::BYTES => WireToken::Bytes(self.blob()?),
            tag::LIST => self.descend().map(|()| WireToken::List)?,
            tag::MAP => self.descend().map(|()| WireToken::Map)?,
            _ => match self.name(tag)? {
                (name, false) => WireToken::Text(name),
                (name, true) => self.descend().map(|()| WireToken::Variant(name))?,
            },
        })
    }

    fn visit_token<V: Visitor<'a>>(&mut self, tag: u8, visitor: V) -> Result<V::Value, WireError> {
        let token = self.token(tag)?;
        let value = match token {
            WireToken::Negative(number) => return visitor.visit_i64(number),
            WireToken::U128(number) => return visitor.visit_u128(number),
            WireToken::I128(number) => return visitor.visit_i128(number),
            WireToken::F64(number) => return visitor.visit_f64(number),
            WireToken::Bool(flag) => return visitor.visit_bool(flag),
            WireToken::Text(text) => return visitor.visit_borrowed_str(text),
            WireToken::Bytes(bytes) => return visitor.visit_borrowed_bytes(bytes),
            WireToken::Unit => return visitor.visit_unit(),
            WireToken::None => return visitor.visit_none(),
            WireToken::Some => visitor.visit_some(&mut *self),
            WireToken::List => visitor.visit_seq(&mut *self),
            WireToken::Map => visitor.visit_map(&mut *self),
            WireToken::Variant(name) => {
                visitor.visit_map(Variant { input: self, name, is_unread: true })
            }
        };
        match token {
            WireToken::List | WireToken::Map if value.is_ok() => self.close()?,
            _ => self.depth -= 1,
        }
        value
    }
}

impl<'a> Deserializer<'a> for &mut Input<'a> {
    type Error = WireError;

    // The visitors of these types do not depend on a model, or else are rare.
    serde::forward_to_deserialize_any! {
        <V: Visitor<'a>>
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf
        unit_struct map identifier ignored_any
    }

    fn is_human_readable(&self) -> bool {
        self.bytes.first() == Some(&tag::READABLE)
    }

    #[inline(always)]
    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, WireError> {
        match self.byte()? {
            small @ ..tag::SHORT_NAME => visitor.visit_u64(small.into()),
            tag @ tag::NUMBER..tag::NEGATIVE => visitor.visit_u64(self.digits(tag - tag::NUMBER)?),
            tag => self.visit_token(tag, visitor),
        }
    }

    #[inline]
    fn deserialize_unit<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, WireError> {
        if self.byte()? == tag::UNIT { visitor.visit_unit() } else { Err(WireError::Unfit) }
    }

    #[inline]
    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, WireError> {
        match self.byte()? {
            tag::NONE | tag::UNIT => return visitor.visit_none(),
            tag::SOME => self.descend()?,
            _ => return Err(WireError::Unfit),
        }
        let value = visitor.visit_some(&mut *self);
        self.depth -= 1;
        value
    }

    /// Reads a list or a map.
    #[inline]
    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, WireError> {
        let value = if self.open()? {
            visitor.visit_seq(&mut *self)
        } else {
            visitor.visit_map(&mut *self)
        };
        if value.is_ok() {
            self.close()?;
        }
        value
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'a>>(
        self,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, WireError> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, WireError> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, WireError> {
        self.deserialize_seq(visitor)
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, WireError> {
        if name == RAW {
            return visitor.visit_borrowed_bytes(self.skip()?);
        }
        visitor.visit_newtype_struct(self)
    }

    #[inline(always)]
    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, WireError> {
        let value = visitor.visit_enum(self.variant()?);
        self.depth -= 1;
        value
    }
}

impl<'a> de::SeqAccess<'a> for Input<'a> {
    type Error = WireError;

    #[inline]
    fn next_element_seed<T: DeserializeSeed<'a>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, WireError> {
        self.item(seed)
    }
}

impl<'a> de::MapAccess<'a> for Input<'a> {
    type Error = WireError;

    fn next_key_seed<T: DeserializeSeed<'a>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, WireError> {
        self.item(seed)
    }

    fn next_value_seed<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Result<T::Value, WireError> {
        seed.deserialize(self)
    }
}

/// To a reader that expects no enum, a variant with a value is a map of one entry, as in JSON.
struct Variant<'i, 'a> {
    input: &'i mut Input<'a>,
    name: &'a str,
    /// Whether a value is yet to be read.
    is_unread: bool,
}

impl<'a> Variant<'_, 'a> {
    #[inline]
    fn value(&mut self) -> Result<&mut Input<'a>, WireError> {
        std::mem::take(&mut self.is_unread).then_some(&mut *self.input).ok_or(WireError::Unfit)
    }
}

impl<'a> de::MapAccess<'a> for Variant<'_, 'a> {
    type Error = WireError;

    fn next_key_seed<T: DeserializeSeed<'a>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, WireError> {
        self.is_unread
            .then(|| seed.deserialize(BorrowedStrDeserializer::new(self.name)))
            .transpose()
    }

    fn next_value_seed<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Result<T::Value, WireError> {
        seed.deserialize(self.value()?)
    }
}

impl<'a> de::EnumAccess<'a> for Variant<'_, 'a> {
    type Error = WireError;
    type Variant = Self;

    #[inline(always)]
    fn variant_seed<T: DeserializeSeed<'a>>(self, seed: T) -> Result<(T::Value, Self), WireError> {
        Ok((seed.deserialize(BorrowedStrDeserializer::<WireError>::new(self.name))?, self))
    }
}

impl<'a> de::VariantAccess<'a> for Variant<'_, 'a> {
    type Error = WireError;

    #[inline]
    fn unit_variant(self) -> Result<(), WireError> {
        if self.is_unread { Err(WireError::Unfit) } else { Ok(()) }
    }

    #[inline]
    fn newtype_variant_seed<T: DeserializeSeed<'a>>(
        mut self,
        seed: T,
    ) -> Result<T::Value, WireError> {
        seed.deserialize(self.value()?)
    }

    #[inline]
    fn tuple_variant<V: Visitor<'a>>(
        mut self,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, WireError> {
        self.value()?.deserialize_seq(visitor)
    }

    fn struct_variant<V: Visitor<'a>>(
        self,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, WireError> {
        self.tuple_variant(0, visitor)
    }
}
