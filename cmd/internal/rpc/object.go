package rpc

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// object is a JSON object whose values are yet to be read, or already written.
type object map[string]json.RawMessage

// objectOf returns a struct's fields.
func objectOf[T any](v T) (o object) {
	_ = json.Unmarshal(encode(v), &o)
	return o
}

// encode is for values that always can be.
func encode[T any](v T) json.RawMessage {
	data, _ := json.Marshal(v)
	return data
}

// read fills a struct from the keys that it has, and leaves its other fields alone.
func read[T any](o object, to *T) error {
	err := json.Unmarshal(encode(o), to)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%s cannot be a %s", wrong.Field, wrong.Value)
	}
	return err
}

// refuseOthers fails for a key that would have no effect, unless it is given the value that it has.
func refuseOthers(args, known, facts object) error {
	for _, key := range slices.Sorted(maps.Keys(args)) {
		if _, ok := known[key]; !ok && string(encode(args[key])) != string(facts[key]) {
			return fmt.Errorf("this daemon cannot set %.60q", key)
		}
	}
	return nil
}

// soften lets 0 and 1 stand for the switches among some fields, as Transmission does.
func soften(args, fields object) {
	for key, value := range args {
		if was := string(fields[key]); (was == "true" || was == "false") && (string(value) == "0" || string(value) == "1") {
			args[key] = encode(string(value) == "1")
		}
	}
}

func list[T, U any](from []T, convert func(int, T) U) json.RawMessage {
	to := make([]U, len(from))
	for i, item := range from {
		to[i] = convert(i, item)
	}
	return encode(to)
}
