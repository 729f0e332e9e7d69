// Package tables derives from a day's rpkispool which nodes held each payload from
// when to when, and keeps that in Parquet files beside the archives.
//
// A day has some 3,400 CCRs of a million payloads each, but nearly every payload is
// held by all nodes all day. So a Day lists each payload once, with a Holding that
// it shares with all payloads of the same fate. A ROA that ams1 saw at 07:00 and
// zur1 at 07:10 has the holding
//
//	ams1 from 07:00 until midnight; zur1 from 07:10 until midnight
//
// and each of these two stays is a row of the table.
//
// Two more tables hold the day's catalogue: its objects, and its CAs. Package catalogue
// makes that, in the same pass over the rpkispool and one over the initstate.
//
// The derive files make a Day from the archives. The parquet files write it and read it
// back: each table is a list of columns, as parquet_table.go defines them. check.go holds the
// files against a Day. Stored is a day's files in a store, Maker writes them, and Mirror gets
// a Day in whichever way it can, so that a question has one answer with and without tables.
package tables
