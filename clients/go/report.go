package linmon

import "sort"

const (
	batchSize = 256 << 10
	// The room for JSON is added in pieces of this size, so that no call has to copy a full buffer.
	chunkSize = 64 << 10
)

// A record is a call as a line of JSON.
type record struct {
	callTime int64
	line     []byte
}

type records struct {
	list []record
	// The free part of the newest chunk.
	room []byte
}

// add gives the size of the new record. It reads the call's result only if how has one.
func (r *records) add(call *Call, how ending) int {
	if cap(r.room) < chunkSize/64 {
		r.room = make([]byte, 0, chunkSize)
	}
	line := appendNumber(r.room, `{"id":`, call.id)
	line = appendNumber(line, `,"process":`, call.process)
	line = append(append(line, ','), call.operation...)
	line = append(append(line, `,"input":`...), call.input...)
	line = appendNumber(append(line, call.context...), `,"call":`, call.callTime)
	if how == returned {
		line = call.appendResult(line, `,"output":`)
	} else {
		line = append(append(append(line, `,"type":"`...), how...), '"')
	}
	if how.needsTime() {
		line = appendNumber(line, `,"return":`, call.returnTime)
	}
	line = append(line, "}\n"...)
	r.room = line[len(line):]
	r.list = append(r.list, record{call.callTime, line})
	return len(line)
}

// reset forgets the records. It keeps the list's memory, unless a backlog has made it large.
func (r *records) reset() {
	if cap(r.list) > chunkSize {
		r.list = nil
	}
	for position := range r.list {
		r.list[position] = record{}
	}
	r.list = r.list[:0]
}

// A report says that every call which began before through is in it or in an earlier one, or counts as
// dropped.
type report struct {
	through          int64
	running, ended   records
	dropped, pending int
}

// A batch is a part of a report that fits in one request.
type batch struct {
	records []record
	size    int
	through int64
	// How many records are left for later batches.
	later int
}

func (r *report) batches() []batch {
	all := r.ended.list
	if len(r.running.list) > 0 {
		all = append(append([]record(nil), r.running.list...), all...)
	}
	if size(all) <= batchSize {
		return []batch{{records: all, size: size(all), through: r.through}}
	}
	ended := all[len(r.running.list):]
	sort.Slice(ended, func(i, j int) bool { return ended[i].callTime < ended[j].callTime })

	var batches []batch
	for len(all) > 0 {
		count, bytes := 1, len(all[0].line)
		for ; count < len(all) && bytes+len(all[count].line) <= batchSize; count++ {
			bytes += len(all[count].line)
		}
		batches = append(batches, batch{records: all[:count], size: bytes, later: len(all) - count})
		all = all[count:]
	}
	// The service may judge a batch before it has the next, so a batch vouches only for earlier calls.
	through := r.through
	for position := len(batches) - 1; position >= 0; position-- {
		batches[position].through = through
		for _, each := range batches[position].records {
			if each.callTime < through {
				through = each.callTime
			}
		}
	}
	return batches
}

func (b batch) body() []byte {
	body := make([]byte, 0, b.size)
	for _, each := range b.records {
		body = append(body, each.line...)
	}
	return body
}

func size(list []record) (bytes int) {
	for _, each := range list {
		bytes += len(each.line)
	}
	return bytes
}
