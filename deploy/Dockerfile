FROM denoland/deno:2.9.6
WORKDIR /app
COPY deno.json deno.lock package.json ./
USER deno
RUN deno install --frozen
COPY . .
ENV DENO_NO_UPDATE_CHECK=1
ENTRYPOINT ["deno", "task", "--quiet"]
CMD ["ingest"]
