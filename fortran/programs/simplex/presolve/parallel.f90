!> The merging of rows that are multiples of one another, which are found by hashing.
module thalweg_presolve_parallel
    use thalweg_kinds, only: dp, int64
    use thalweg_presolve_edits, only: narrow, presolver
    use thalweg_presolve_journal, only: parallel_row, step
    use thalweg_presolve_model, only: difference, editable_program, noise
    implicit none
    private
    public :: merge_parallel_rows

contains

    pure subroutine merge_parallel_rows(self)
        type(presolver), intent(inout) :: self
        ! The last row seen with each hash, and the row that is being compared, in full.
        integer, allocatable :: table(:)
        real(dp), allocatable :: spread(:)
        integer(int64), allocatable :: hashes(:)
        real(dp) :: ratio
        integer :: i, k, place

        if (self%history%stat /= 0) return
        allocate (table(0:4*size(self%ranges)), hashes(size(self%ranges)), &
            spread(size(self%model%cost)), stat=self%history%stat)
        if (self%history%stat /= 0) return
        table = 0
        spread = 0
        do i = 1, size(self%ranges)
            if (self%model%rows%length(i) < 2) cycle
            hashes(i) = hash(self%model, i)
            place = int(modulo(hashes(i), size(table, kind=int64)))
            k = table(place)
            ratio = 0
            if (k /= 0) then
                if (hashes(k) == hashes(i)) call find_ratio(self%model, i, k, spread, ratio)
            end if
            if (ratio == 0) then
                table(place) = i
            else
                call merge_rows(self, i, k, ratio)
            end if
        end do
    end subroutine merge_parallel_rows

    !> A number that depends on the columns of row i, and on the leading digits of their entries'
    !> proportions, but not on their order.
    pure integer(int64) function hash(model, i)
        type(editable_program), intent(in) :: model
        integer, intent(in) :: i
        integer, parameter :: noisy_bits = 24
        real(dp) :: weighted, total, weight
        integer :: e

        weighted = 0
        total = 0
        e = model%rows%head(i)
        do while (e /= 0)
            weight = sqrt(model%entries(e)%column + 0.5_dp)
            weighted = weighted + weight*model%entries(e)%value
            total = total + abs(model%entries(e)%value)
            e = model%entries(e)%right
        end do
        hash = shiftr(transfer(abs(weighted)/total, hash), noisy_bits)
    end function hash

    !> Row i over row k, or 0 if they are not parallel. `spread` is zero before and after.
    pure subroutine find_ratio(model, i, k, spread, ratio)
        type(editable_program), intent(in) :: model
        integer, intent(in) :: i, k
        real(dp), intent(inout) :: spread(:)
        real(dp), intent(out) :: ratio
        integer :: e

        ratio = 0
        if (model%rows%length(i) /= model%rows%length(k)) return
        call spread_row(model, i, 1.0_dp, spread)
        e = model%rows%head(k)
        ratio = spread(model%entries(e)%column)/model%entries(e)%value
        do while (e /= 0 .and. ratio /= 0)
            associate (entry => model%entries(e))
                if (difference(spread(entry%column), ratio*entry%value) /= 0) ratio = 0
            end associate
            e = model%entries(e)%right
        end do
        call spread_row(model, i, 0.0_dp, spread)
    end subroutine find_ratio

    pure subroutine spread_row(model, i, factor, spread)
        type(editable_program), intent(in) :: model
        integer, intent(in) :: i
        real(dp), intent(in) :: factor
        real(dp), intent(inout) :: spread(:)
        integer :: e

        e = model%rows%head(i)
        do while (e /= 0)
            spread(model%entries(e)%column) = factor*model%entries(e)%value
            e = model%entries(e)%right
        end do
    end subroutine spread_row

    !> Row k takes over the bounds of row i, which is `ratio` times it.
    pure subroutine merge_rows(self, i, k, ratio)
        type(presolver), intent(inout) :: self
        integer, intent(in) :: i, k
        real(dp), intent(in) :: ratio
        type(step) :: taken
        real(dp) :: error

        associate (model => self%model)
            taken = step(parallel_row, row=i, other=k, pivot=ratio)
            error = noise*(model%magnitude(k) + model%magnitude(i)/abs(ratio))
            call narrow(model%rows, k, model%rows%lower(i)/ratio, model%rows%upper(i)/ratio, &
                error, taken, self%conflict)
            call self%history%record(taken, model)
            call model%remove_row(i)
            call model%touch_row(k)
        end associate
    end subroutine merge_rows

end module thalweg_presolve_parallel
