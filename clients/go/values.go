package linmon

import (
	"encoding"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"sort"
	"strconv"
	"strings"
	"unicode/utf8"
)

// The service takes 100 levels, and a record adds some.
const deepest = 90

// appendValue adds value as JSON. A value is encoded when it is recorded, so changing it later does no harm.
//
// Many stores take a string and give back bytes, and the two have to be equal. So unlike in encoding/json,
// bytes are text, also inside slices and maps. Structs are left to encoding/json.
func appendValue(text []byte, value any) ([]byte, error) {
	switch value := value.(type) {
	case nil:
		return append(text, "null"...), nil
	case string:
		return appendString(text, value), nil
	case []byte:
		return appendBytes(text, value), nil
	case int:
		return strconv.AppendInt(text, int64(value), 10), nil
	case int64:
		return strconv.AppendInt(text, value, 10), nil
	case bool:
		return strconv.AppendBool(text, value), nil
	}
	return appendReflected(text, reflect.ValueOf(value), 0)
}

func appendReflected(text []byte, value reflect.Value, depth int) ([]byte, error) {
	if depth > deepest {
		return nil, fmt.Errorf("a value is nested more than %d levels deep", deepest)
	}
	if value.Kind() == reflect.Interface {
		value = value.Elem()
	}
	if !value.IsValid() {
		return append(text, "null"...), nil
	}
	switch value.Interface().(type) {
	case json.Marshaler, encoding.TextMarshaler, json.Number:
		return appendMarshaled(text, value)
	}
	switch value.Kind() {
	case reflect.String:
		return appendString(text, value.String()), nil
	case reflect.Pointer:
		return appendReflected(text, value.Elem(), depth+1)
	case reflect.Slice, reflect.Array:
		return appendList(text, value, depth+1)
	case reflect.Map:
		return appendMap(text, value, depth+1)
	}
	return appendMarshaled(text, value)
}

func appendMarshaled(text []byte, value reflect.Value) ([]byte, error) {
	encoded, err := json.Marshal(value.Interface())
	return append(text, encoded...), err
}

func appendList(text []byte, list reflect.Value, depth int) (_ []byte, err error) {
	if list.Kind() == reflect.Slice && list.Type().Elem().Kind() == reflect.Uint8 {
		return appendBytes(text, list.Bytes()), nil
	}
	text = append(text, '[')
	for position := 0; position < list.Len(); position++ {
		if position > 0 {
			text = append(text, ',')
		}
		if text, err = appendReflected(text, list.Index(position), depth); err != nil {
			return nil, err
		}
	}
	return append(text, ']'), nil
}

func appendMap(text []byte, entries reflect.Value, depth int) ([]byte, error) {
	members, names := make([]string, 0, entries.Len()), map[string]bool{}
	for entry := entries.MapRange(); entry.Next(); {
		name, err := appendReflected(nil, entry.Key(), depth)
		if err != nil {
			return nil, err
		}
		if name[0] != '"' {
			name = appendString(nil, string(name))
		}
		if names[string(name)] {
			return nil, errors.New("two keys of a map have the same text")
		}
		names[string(name)] = true
		member, err := appendReflected(append(name, ':'), entry.Value(), depth)
		if err != nil {
			return nil, err
		}
		members = append(members, string(member))
	}
	sort.Strings(members)
	return append(append(append(text, '{'), strings.Join(members, ",")...), '}'), nil
}

// appendBytes takes nil for no value, as the clients of many stores do.
func appendBytes(text, value []byte) []byte {
	if value == nil {
		return append(text, "null"...)
	}
	return appendString(text, string(value))
}

// appendString keeps strings that are not UTF-8 apart, which a replacement character would not.
func appendString(text []byte, value string) []byte {
	if !utf8.ValidString(value) {
		return append(append(append(text, `{"#bytes":"`...), hex.EncodeToString([]byte(value))...), `"}`...)
	}
	const digits = "0123456789abcdef"
	text = append(text, '"')
	for position := 0; position < len(value); position++ {
		switch next := value[position]; {
		case next == '"' || next == '\\':
			text = append(text, '\\', next)
		case next < ' ':
			text = append(text, '\\', 'u', '0', '0', digits[next>>4], digits[next&15])
		default:
			text = append(text, next)
		}
	}
	return append(text, '"')
}

func toValidText(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }
