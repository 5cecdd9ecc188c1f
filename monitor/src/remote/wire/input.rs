//! Reading a document.

use serde::Deserialize;
use serde::de::value::BorrowedStrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer, Visitor};

use super::{Flaw, tag};

/// How deep values may nest. A witness adds a few levels, and has to stay within what `serde_json` reads.
const DEEPEST: u32 = 112;

pub(crate) struct Input<'a> {
    names: Vec<&'a str>,
    bytes: &'a [u8],
    depth: u32,
}

impl<'a> Input<'a> {
    pub(crate) fn new(document: &'a [u8]) -> Result<Self, Flaw> {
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
    pub(crate) fn value<T: Deserialize<'a>>(&mut self) -> Result<T, Flaw> {
        T::deserialize(self)
    }

    #[inline(always)]
    pub(crate) fn number(&mut self) -> Result<u64, Flaw> {
        match self.byte()? {
            small @ ..tag::SHORT_NAME => Ok(small.into()),
            tag @ tag::NUMBER..tag::NEGATIVE => self.digits(tag - tag::NUMBER),
            _ => Err(Flaw::Unfit),
        }
    }

    #[inline]
    fn byte(&mut self) -> Result<u8, Flaw> {
        self.bytes.split_off_first().copied().ok_or(Flaw::Damaged)
    }

    #[inline]
    fn take(&mut self, count: usize) -> Result<&'a [u8], Flaw> {
        self.bytes.split_off(..count).ok_or(Flaw::Damaged)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Flaw> {
        self.take(N)?.try_into().map_err(|_| Flaw::Damaged)
    }

    #[inline]
    fn digits(&mut self, highest: u8) -> Result<u64, Flaw> {
        let ahead = self.bytes.first_chunk().copied();
        let digits = self.take(usize::from(highest) + 1)?;
        Ok(match ahead {
            Some(ahead) => u64::from_le_bytes(ahead) & u64::MAX >> (56 - 8 * highest),
            None => digits.iter().rfold(0, |number, &digit| number << 8 | u64::from(digit)),
        })
    }

    fn blob(&mut self) -> Result<&'a [u8], Flaw> {
        let length = self.number()?;
        self.take(length.try_into().map_err(|_| Flaw::Damaged)?)
    }

    /// The name that begins with `tag`, and whether it is that of a variant with a value.
    #[inline(always)]
    fn name(&mut self, tag: u8) -> Result<(&'a str, bool), Flaw> {
        let (index, has_value) = match tag {
            tag::SHORT_NAME..tag::NUMBER => {
                (u64::from(tag % tag::SHORT), tag >= tag::SHORT_VARIANT)
            }
            tag::NAME | tag::VARIANT => (self.number()?, tag == tag::VARIANT),
            _ => return Err(Flaw::Unfit),
        };
        let name = usize::try_from(index).ok().and_then(|index| self.names.get(index));
        Ok((name.ok_or(Flaw::Damaged)?, has_value))
    }

    #[inline(always)]
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Flaw>) -> Result<T, Flaw> {
        if self.depth == DEEPEST {
            return Err(Flaw::Unfit);
        }
        self.depth += 1;
        let value = read(self);
        self.depth -= 1;
        value
    }

    #[inline]
    fn enclosed<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Flaw>) -> Result<T, Flaw> {
        let value = self.nested(read)?;
        (self.byte()? == tag::END).then_some(value).ok_or(Flaw::Unfit)
    }

    #[inline]
    fn item<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Result<Option<T::Value>, Flaw> {
        (self.bytes.first() != Some(&tag::END)).then(|| seed.deserialize(self)).transpose()
    }

    fn rare<V: Visitor<'a>>(&mut self, tag: u8, visitor: V) -> Result<V::Value, Flaw> {
        match tag {
            tag::NEGATIVE..tag::NONE => {
                let complement = i64::try_from(self.digits(tag - tag::NEGATIVE)?);
                visitor.visit_i64(!complement.map_err(|_| Flaw::Damaged)?)
            }
            tag::NONE => visitor.visit_none(),
            tag::SOME => self.nested(|input| visitor.visit_some(input)),
            tag::UNIT => visitor.visit_unit(),
            tag::FALSE | tag::TRUE => visitor.visit_bool(tag == tag::TRUE),
            tag::U128 => visitor.visit_u128(u128::from_le_bytes(self.array()?)),
            tag::I128 => visitor.visit_i128(i128::from_le_bytes(self.array()?)),
            tag::F64 => visitor.visit_f64(f64::from_le_bytes(self.array()?)),
            tag::TEXT | tag::READABLE => {
                visitor.visit_borrowed_str(str::from_utf8(self.blob()?).map_err(|_| Flaw::Damaged)?)
            }
            tag::BYTES => visitor.visit_borrowed_bytes(self.blob()?),
            tag::LIST => self.enclosed(|input| visitor.visit_seq(input)),
            tag::MAP => self.enclosed(|input| visitor.visit_map(input)),
            _ => match self.name(tag)? {
                (name, false) => visitor.visit_borrowed_str(name),
                (name, true) => {
                    self.nested(|input| visitor.visit_map(Variant { input, name, is_unread: true }))
                }
            },
        }
    }
}

impl<'a> Deserializer<'a> for &mut Input<'a> {
    type Error = Flaw;

    serde::forward_to_deserialize_any! {
        <V: Visitor<'a>>
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option unit
        unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }

    fn is_human_readable(&self) -> bool {
        self.bytes.first() == Some(&tag::READABLE)
    }

    #[inline(always)]
    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Flaw> {
        match self.byte()? {
            small @ ..tag::SHORT_NAME => visitor.visit_u64(small.into()),
            tag @ tag::NUMBER..tag::NEGATIVE => visitor.visit_u64(self.digits(tag - tag::NUMBER)?),
            tag => self.rare(tag, visitor),
        }
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Flaw> {
        visitor.visit_newtype_struct(self)
    }

    #[inline(always)]
    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Flaw> {
        let tag = self.byte()?;
        let (name, is_unread) = self.name(tag)?;
        self.nested(|input| visitor.visit_enum(Variant { input, name, is_unread }))
    }
}

impl<'a> de::SeqAccess<'a> for Input<'a> {
    type Error = Flaw;

    #[inline]
    fn next_element_seed<T: DeserializeSeed<'a>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Flaw> {
        self.item(seed)
    }
}

impl<'a> de::MapAccess<'a> for Input<'a> {
    type Error = Flaw;

    fn next_key_seed<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Result<Option<T::Value>, Flaw> {
        self.item(seed)
    }

    fn next_value_seed<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Result<T::Value, Flaw> {
        seed.deserialize(self)
    }
}

/// To a reader that expects no enum, one with a value is a map of one entry, as in JSON.
struct Variant<'i, 'a> {
    input: &'i mut Input<'a>,
    name: &'a str,
    /// Whether a value is yet to be read.
    is_unread: bool,
}

impl<'a> Variant<'_, 'a> {
    #[inline]
    fn value(&mut self) -> Result<&mut Input<'a>, Flaw> {
        std::mem::take(&mut self.is_unread).then_some(&mut *self.input).ok_or(Flaw::Unfit)
    }
}

impl<'a> de::MapAccess<'a> for Variant<'_, 'a> {
    type Error = Flaw;

    fn next_key_seed<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Result<Option<T::Value>, Flaw> {
        self.is_unread
            .then(|| seed.deserialize(BorrowedStrDeserializer::new(self.name)))
            .transpose()
    }

    fn next_value_seed<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Result<T::Value, Flaw> {
        seed.deserialize(self.value()?)
    }
}

impl<'a> de::EnumAccess<'a> for Variant<'_, 'a> {
    type Error = Flaw;
    type Variant = Self;

    #[inline(always)]
    fn variant_seed<T: DeserializeSeed<'a>>(self, seed: T) -> Result<(T::Value, Self), Flaw> {
        Ok((seed.deserialize(BorrowedStrDeserializer::<Flaw>::new(self.name))?, self))
    }
}

impl<'a> de::VariantAccess<'a> for Variant<'_, 'a> {
    type Error = Flaw;

    #[inline]
    fn unit_variant(self) -> Result<(), Flaw> {
        if self.is_unread { Err(Flaw::Unfit) } else { Ok(()) }
    }

    #[inline]
    fn newtype_variant_seed<T: DeserializeSeed<'a>>(mut self, seed: T) -> Result<T::Value, Flaw> {
        seed.deserialize(self.value()?)
    }

    #[inline]
    fn tuple_variant<V: Visitor<'a>>(mut self, _: usize, visitor: V) -> Result<V::Value, Flaw> {
        self.value()?.deserialize_any(visitor)
    }

    fn struct_variant<V: Visitor<'a>>(
        self,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Flaw> {
        self.tuple_variant(0, visitor)
    }
}
