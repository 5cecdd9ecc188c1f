package linmon

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var register = Registration{Model: "register"}

// lines leaves out the host's part in the name of each process.
func lines(path string) []string {
	text := regexp.MustCompile(`"process":"[^"]*/`).ReplaceAll(must(os.ReadFile(path)), []byte(`"process":"`))
	return strings.Fields(string(text))
}

func TestAnInvocationIsInTheFileBeforeTheCallIsMade(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "..%2Fcell.jsonl")
	recorder := must(NewFileRecorder(filepath.Dir(path), Options{}))
	cell := must(recorder.Object("../cell", Registration{Model: "map"}))
	put := cell.Call("put", 3, Key("k"), Context("trace", 1))
	equal(t, len(lines(path)), 1)
	cell.Call("get", nil, Key("k")).Hint(4).OK(3)
	put.Pending()
	closeRecorder(t, recorder)
	equal(t, lines(path), []string{
		`{"process":"0","f":"put","key":"k","type":"invoke","value":3,"context":{"trace":1}}`,
		`{"process":"1","f":"get","key":"k","type":"invoke","value":null}`,
		`{"process":"1","f":"get","key":"k","type":"ok","value":3,"hint":4}`,
		`{"process":"0","f":"put","key":"k","type":"info"}`,
	})
}

func TestTicketsAreTheTimesAndAMissingOneWidensTheCall(t *testing.T) {
	folder := t.TempDir()
	var fault error
	once := func() (_ int64, err error) {
		err, fault = fault, errors.New("timeout")
		return 5, err
	}
	recorder := must(NewFileRecorder(folder, Options{Tickets: once, Logf: t.Logf}))
	must(recorder.Object("cell", register)).Call("read", nil).OK(1)
	closeRecorder(t, recorder)
	equal(t, lines(filepath.Join(folder, "cell.jsonl")), []string{
		`{"process":"0","f":"read","type":"invoke","value":null,"time":5}`,
		`{"process":"0","f":"read","type":"ok","value":1,"time":4611686018427387904}`,
	})
}

func TestACounterThatGoesBackMakesTheHistoryIncomplete(t *testing.T) {
	stuck := func() (int64, error) { return 5, nil }
	recorder := must(NewFileRecorder(t.TempDir(), Options{Tickets: stuck, Logf: t.Logf}))
	writeMany(must(recorder.Object("cell", register)), 1)
	check(t, errors.Is(recorder.Close(), errSetback))
}

func TestAnEarlierHistoryIsAddedToOnlyOnRequest(t *testing.T) {
	folder := t.TempDir()
	for _, appends := range []bool{false, true} {
		recorder := must(NewFileRecorder(folder, Options{Append: appends}))
		writeMany(must(recorder.Object("cell", register)), 1)
		closeRecorder(t, recorder)
	}
	equal(t, len(lines(filepath.Join(folder, "cell.jsonl"))), 4)
	_, err := must(NewFileRecorder(folder, Options{})).Object("cell", register)
	check(t, errors.Is(err, os.ErrExist), err)
}

func TestAHistoryThatCannotBeWrittenIsRenamedAndCallsGoOn(t *testing.T) {
	folder := t.TempDir()
	recorder := must(NewFileRecorder(folder, Options{Logf: t.Logf}))
	cell := must(recorder.Object("cell", register))
	check(t, (*cell.current.Load()).(*history).file.Close() == nil)
	writeMany(cell, 2)
	check(t, recorder.Close() != nil)
	equal(t, must(filepath.Glob(filepath.Join(folder, "*"))), []string{filepath.Join(folder, "cell.jsonl.incomplete")})
	_, err := must(NewFileRecorder(folder, Options{Append: true})).Object("cell", register)
	check(t, errors.Is(err, os.ErrExist), err)
}
