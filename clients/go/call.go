package linmon

import (
	"strconv"
	"sync/atomic"
)

// The operation of a call whose values cannot be encoded. No model has it, so the history cannot pass.
const unrecordable = `"f":"(unrecordable)"`

// An ending is the `type` of a call's record.
type ending string

const (
	running  ending = "invoke"
	returned ending = "ok"
	failed   ending = "fail"
	over     ending = "over"
	pending  ending = "info"
)

func (e ending) needsTime() bool { return e == returned || e == over }

// Call is one operation that has begun. It has to be ended, by OK, Done, Fail, Over or Pending. Only the
// first of these counts, so `defer call.Pending()` covers every early return and panic.
type Call struct {
	object *Object
	sink   sink
	// JSON that never changes once the call has begun. The operation has the members `f` and `key`, and the
	// context is a member with a comma before it, or empty.
	operation, input, context []byte
	callTime                  int64

	// Whoever sets hasEnded sets the fields below it, and then gives the call to its sink.
	hasEnded atomic.Bool
	ending   ending
	// It is JSON, or nil if there is no result or it cannot be encoded.
	result     []byte
	returnTime int64
	hint       int64

	// These are the sink's, under its lock.
	id, process int64
	place       int

	// Room for all the JSON of a usual call, which then needs no second allocation.
	room [96]byte
}

// A CallOption says more about a call. It comes from Key or Context.
type CallOption struct {
	isKey bool
	name  string
	value any
}

// Key gives the call's key, for a model with keys such as "map".
func Key(key any) CallOption { return CallOption{isKey: true, value: key} }

// Context gives a field for a witness to show, such as the id of a trace. It is never checked.
func Context(name string, value any) CallOption { return CallOption{name: name, value: value} }

// Call records the start of the model's operation f. Make the real call after it has returned.
func (o *Object) Call(f string, input any, options ...CallOption) *Call {
	call := &Call{object: o, hint: -1}
	if err := call.encode(f, input, options); err != nil {
		o.warnings.warn("a call of %q cannot be recorded: %v", f, err)
		call.operation, call.input = []byte(unrecordable), []byte("null")
	}
	for current := o.current.Load(); ; current = o.open(current) {
		if call.callTime = o.now(); call.callTime == noTime {
			call.callTime = o.tickets.earlier()
		}
		if call.sink = *current; call.sink.begin(call) {
			return call
		}
	}
}

// Hint gives a number that grows with the order of the effects on the key, as a revision does. It helps the
// service to find that order. Give it before OK or Done, from the same goroutine.
func (c *Call) Hint(hint int64) *Call {
	if !c.hasEnded.Load() {
		c.hint = hint
	}
	return c
}

// OK says that the call has returned result.
func (c *Call) OK(result any) { c.end(returned, result) }

// Done is OK if err is nil, and otherwise Pending.
func (c *Call) Done(result any, err error) {
	if err != nil {
		c.Pending()
	} else {
		c.OK(result)
	}
}

// Fail says that the call certainly has not taken effect, and never will. A timeout does not show that.
func (c *Call) Fail() { c.end(failed, nil) }

// Over says that the call has no result, but that it has taken effect by now or never will.
func (c *Call) Over() { c.end(over, nil) }

// Pending says that the call has no result, and may take effect at any later time, or never.
func (c *Call) Pending() { c.end(pending, nil) }

func (c *Call) end(how ending, result any) {
	if !c.hasEnded.CompareAndSwap(false, true) {
		return
	}
	c.ending, c.returnTime = how, noTime
	if how.needsTime() {
		c.returnTime = c.object.now()
	}
	if how == returned {
		var err error
		if c.result, err = appendValue(c.input[len(c.input):], result); err != nil {
			c.object.warnings.warn("a result cannot be recorded: %v", err)
			c.result = nil
		}
	}
	c.sink.end(c)
}

func (c *Call) hasLostResult() bool { return c.ending == returned && c.result == nil }

// encode leaves the input last in the room, so that the result can follow it.
func (c *Call) encode(f string, input any, options []CallOption) (err error) {
	c.context = c.appendContext(c.room[:0], options)
	c.operation = appendString(append(c.context[len(c.context):], `"f":`...), f)
	for _, option := range options {
		if option.isKey {
			if c.operation, err = appendValue(append(c.operation, `,"key":`...), option.value); err != nil {
				return err
			}
			break
		}
	}
	c.input, err = appendValue(c.operation[len(c.operation):], input)
	return err
}

func (c *Call) appendContext(text []byte, options []CallOption) []byte {
	separator := `,"context":{`
	for position, option := range options {
		if option.isKey || isRepeated(option.name, options[position+1:]) {
			continue
		}
		name := appendString(append(text, separator...), toValidText(option.name))
		if member, err := appendValue(append(name, ':'), option.value); err != nil {
			c.object.warnings.warn("a call's context is left out: %v", err)
		} else {
			text, separator = member, ","
		}
	}
	if separator == "," {
		return append(text, '}')
	}
	return text
}

func isRepeated(name string, later []CallOption) bool {
	for _, option := range later {
		if !option.isKey && option.name == name {
			return true
		}
	}
	return false
}

// appendResult adds the result as the member called name, and the hint.
func (c *Call) appendResult(text []byte, name string) []byte {
	text = append(append(text, name...), c.result...)
	if c.hint >= 0 {
		text = appendNumber(text, `,"hint":`, c.hint)
	}
	return text
}

func appendNumber(text []byte, before string, number int64) []byte {
	return strconv.AppendInt(append(text, before...), number, 10)
}

// processes hands out the numbers that label calls, so that no two calls with one number overlap.
type processes struct {
	count int64
	idle  []int64
}

func (p *processes) take() int64 {
	if last := len(p.idle) - 1; last >= 0 {
		process := p.idle[last]
		p.idle = p.idle[:last]
		return process
	}
	p.count++
	return p.count - 1
}

// release keeps back the number of a pending call, which overlaps every later one.
func (p *processes) release(process int64, how ending) {
	if how != pending {
		p.idle = append(p.idle, process)
	}
}
