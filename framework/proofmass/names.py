"""The files that the core itself writes into a result's folder."""

RESULT_FILE = "result.h5"
SUMMARY_FILE = "summary.json"
RECORD_FILE = ".batch.json"
CORE_FILES = (RESULT_FILE, SUMMARY_FILE, RECORD_FILE)
STAGING_PREFIX = ".proofmass-staging-"
