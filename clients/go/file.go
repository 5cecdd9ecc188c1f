package linmon

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

const incomplete = ".incomplete"

var errSetback = errors.New("the counter of the tickets has gone back")

// A history is a file that `linmon check` reads.
//
// An invocation is appended before its call begins and a completion after the call has ended, each with one
// write. So the order of the lines is sound without any clock, also if several processes append to the file,
// and also if one of them is killed.
type history struct {
	object *Object
	path   string
	// The start of each line, up to the number of the process.
	prefix []byte

	mutex     sync.Mutex
	processes processes
	line      []byte
	isClosed  bool
	// It is nil once the history is closed or has failed.
	file *os.File
	err  error
}

func createFolder(folder string) (string, error) {
	folder, err := filepath.Abs(folder)
	if err == nil {
		err = os.MkdirAll(folder, 0o700)
	}
	if err != nil {
		return "", fmt.Errorf("linmon: %w", err)
	}
	return folder, nil
}

func historyPath(folder, name string) string {
	return filepath.Join(folder, strings.ReplaceAll(url.QueryEscape(name), "+", "%20")+".jsonl")
}

func createHistory(path string, mayExist bool) error {
	if _, err := os.Stat(path + incomplete); err == nil {
		return fmt.Errorf("%s is a history that has lost events: %w", path+incomplete, os.ErrExist)
	}
	flags := os.O_WRONLY | os.O_CREATE
	if !mayExist {
		flags |= os.O_EXCL
	}
	file, err := os.OpenFile(path, flags, 0o600)
	if err != nil {
		return err
	}
	return file.Close()
}

func openHistory(object *Object) *history {
	h := &history{object: object, path: historyPath(object.recorder.folder, object.name)}
	h.prefix = appendString([]byte(`{"process":`), object.recorder.options.Host+"/"+randomName()[:8]+"/")
	h.prefix = h.prefix[:len(h.prefix)-1]
	var err error
	if h.file, err = os.OpenFile(h.path, os.O_WRONLY|os.O_APPEND, 0); err != nil {
		h.giveUp(err)
	}
	return h
}

func (h *history) begin(call *Call) bool {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if h.isClosed {
		return false
	}
	call.process = h.processes.take()
	line := append(append(h.start(call, call.operation, running), `,"value":`...), call.input...)
	h.write(append(line, call.context...), call.callTime)
	return true
}

func (h *history) end(call *Call) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	switch {
	case call.hasLostResult():
		h.write(h.start(call, []byte(unrecordable), returned), call.returnTime)
	case call.ending == returned:
		h.write(call.appendResult(h.start(call, call.operation, returned), `,"value":`), call.returnTime)
	default:
		h.write(h.start(call, call.operation, call.ending), call.returnTime)
	}
	// In the order of the tickets, the next call of this process could come before this return.
	if h.object.tickets == nil {
		h.processes.release(call.process, call.ending)
	}
}

func (h *history) join(context.Context) error {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return h.err
}

func (h *history) close() {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.isClosed = true
	if file := h.file; file != nil {
		h.file = nil
		if err := file.Close(); err != nil {
			h.giveUp(err)
		}
	}
}

func (h *history) waitClosed(ctx context.Context) error { return h.join(ctx) }

func (h *history) start(call *Call, operation []byte, how ending) []byte {
	line := appendNumber(append(h.line[:0], h.prefix...), "", call.process)
	line = append(append(line, `",`...), operation...)
	return append(append(append(line, `,"type":"`...), how...), '"')
}

func (h *history) write(line []byte, time int64) {
	if h.file == nil {
		return
	}
	if h.object.tickets != nil {
		if time == noTime {
			time = lastTime
		}
		line = appendNumber(line, `,"time":`, time)
	}
	h.line = append(line, "}\n"...)
	err := errSetback
	if h.object.setbacks() == 0 {
		_, err = h.file.Write(h.line)
	}
	if err != nil {
		_ = h.file.Close() // The first error is the one to report.
		h.giveUp(err)
	}
}

// giveUp renames the file, so that nobody takes it for the whole history.
func (h *history) giveUp(err error) {
	h.file, h.err = nil, fmt.Errorf("linmon: the history of %q is incomplete: %w", h.object.name, err)
	_ = os.Rename(h.path, h.path+incomplete) // Another process may have done so.
	h.object.warnings.warn("the history file is incomplete, and recording has stopped: %v", err)
}
