package linmon

import (
	"encoding/json"
	"math"
	"net"
	"testing"
	"unicode/utf8"
)

func TestValuesHaveOneText(t *testing.T) {
	type name string
	seven := 7
	for want, value := range map[string]any{
		`[true,null,1.5,7,null,18446744073709551615]`: []any{true, nil, 1.5, &seven, (*int)(nil), uint64(math.MaxUint64)},
		`["é\u000a","é\u000a","é\u000a"]`:             []any{"é\n", []byte("é\n"), name("é\n")},
		`[{"#bytes":"ff00"},{"#bytes":"ff00"}]`:       []any{"\xff\x00", []byte{255, 0}},
		`[null,"",[]]`:                                []any{[]byte(nil), []byte{}, []int(nil)},
		`{"1":[],"a":"b"}`:                            map[any]any{"a": []byte("b"), 1: [0]int{}},
		`[{"A":1},"127.0.0.1",{"x":2},3]`:             []any{struct{ A int }{1}, net.IPv4(127, 0, 0, 1), json.RawMessage("{\n\"x\":2}"), json.Number("3")},
	} {
		equal(t, string(must(appendValue(nil, value))), want)
	}
}

func TestValuesWithoutAnExactFormAreRefused(t *testing.T) {
	cycle := []any{nil}
	cycle[0] = cycle
	for number, value := range []any{math.Inf(1), make(chan int), map[any]int{1: 1, "1": 2}, cycle} {
		_, err := appendValue(nil, value)
		check(t, err != nil, number)
	}
}

func FuzzAStringIsReadBackByJSON(f *testing.F) {
	for _, seed := range []string{"", "a\"\\\n\x00\x1f\x7f", "é\u2028😀", "\xff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var read any
		err := json.Unmarshal(appendString(nil, text), &read)
		check(t, err == nil && (read == text) == utf8.ValidString(text), read, err)
	})
}
