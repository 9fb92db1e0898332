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

// fill gives several keys the same value.
func (o object) fill(value json.RawMessage, keys ...string) {
	for _, key := range keys {
		o[key] = value
	}
}

// objectOf returns a struct's fields, under their names in JSON.
func objectOf[T any](v T) (o object) {
	_ = json.Unmarshal(encode(v), &o)
	return o
}

// encode returns a value's JSON. It is only given types that cannot fail to encode.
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

// refuseOthers fails for an argument that is not known, and so would have no effect. The facts are settings that
// cannot be changed. One of them passes with its present value, since remotes send whole dialogs back.
func refuseOthers(args, known, facts object) error {
	for _, key := range slices.Sorted(maps.Keys(args)) {
		_, isKnown := known[key]
		isUnchangedFact := string(encode(args[key])) == string(facts[key])
		if !isKnown && !isUnchangedFact {
			return fmt.Errorf("this daemon cannot set %.60q", key)
		}
	}
	return nil
}

// acceptNumericBools turns 0 and 1 into false and true, in the arguments that are booleans among the given fields.
// Transmission accepts both.
func acceptNumericBools(args, fields object) {
	for key, value := range args {
		isBool := string(fields[key]) == "true" || string(fields[key]) == "false"
		isDigit := string(value) == "0" || string(value) == "1"
		if isBool && isDigit {
			args[key] = encode(string(value) == "1")
		}
	}
}

// list returns a JSON array with an item for each one of a slice. It is never null.
func list[T, U any](from []T, convert func(int, T) U) json.RawMessage {
	to := make([]U, len(from))
	for i, item := range from {
		to[i] = convert(i, item)
	}
	return encode(to)
}
