# From the root of the checkout:
#   docker build -f deploy/Dockerfile -t IMAGE .
FROM rayproject/ray:2.61.0-py311-cpu

# Any of "ncbi-blast+ diamond-aligner mmseqs2". The default protein metric needs none of them.
ARG SEARCH_PROGRAMS=""
USER 0
RUN if [ -n "$SEARCH_PROGRAMS" ]; then \
        apt-get update \
        && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $SEARCH_PROGRAMS \
        && rm -rf /var/lib/apt/lists/*; \
    fi

# The image's own user, by number so that Kubernetes can check runAsNonRoot. It owns the
# installation, so kernels are cached there. Any other user falls back to the temporary folder.
# They are compiled at first use and not here, because they are specific to the processor.
USER 1000
COPY --chown=1000:100 pyproject.toml README.md LICENSE /opt/distlm/
COPY --chown=1000:100 distlm /opt/distlm/distlm
# s3fs moves botocore and distlm needs NumPy 2, so the image's boto3 and pandas must move too.
RUN pip install --no-cache-dir /opt/distlm boto3 "pandas>=2.2.2" \
    && python -c "import boto3, pandas, s3fs, distlm.api.functions" \
    && distlm --version

# With statistics off, Ray still posts one note to say so, unless it is sent nowhere.
ENV RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9 \
    BLAST_USAGE_REPORT=false
