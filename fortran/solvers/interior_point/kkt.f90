!> The system [W + diag(shift), J'; J, diag(shift)] of a barrier step. Its pattern is the union of
!> all that it has been given, so a matrix that drops its zeros costs few analyses. What is factored
!> has a further, static shift, which conjugate residuals (Eisenstat, Elman and Schultz 1983) undo.
module thalweg_barrier_kkt
    use thalweg_kinds, only: dp
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_ldl, only: sparse_ldl
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: entry_list
    use thalweg_vectors, only: dot, largest_magnitude, norm
    implicit none
    private

    integer, parameter :: max_corrections = 12

    type, public :: kkt_system
        !> One of each pair of entries off the diagonal, and the diagonal of W.
        type(sparse_matrix) :: matrix
        type(sparse_ldl) :: factor
        !> The diagonal of W again; the shift that is meant; and the one that is factored.
        real(dp), allocatable :: diagonal(:), shift(:), factored(:)
        !> The right-hand side, the solution, its residual, and the weights of that residual.
        real(dp), allocatable :: side(:), solution(:), residual(:), weights(:)
        !> Of the last solve: the largest weighted residual, the corrections that it took, and the
        !> fraction of its first residual that was due to rounding, and not to the static shift.
        real(dp) :: error = 0, rounding = 0
        integer :: corrections = 0
        type(entry_list), private :: missing
        integer, allocatable, private :: place(:)
        real(dp), allocatable, private :: directions(:, :), images(:, :)
        integer, private :: stat = 0
    contains
        procedure, non_overridable :: prepare, clear, add, complete, solve
    end type kkt_system

contains

    subroutine prepare(self, order, outcome)
        class(kkt_system), intent(out) :: self
        integer, intent(in) :: order
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (self%diagonal(order), self%shift(order), self%factored(order), self%side(order), &
            self%solution(order), self%residual(order), self%weights(order), source=0.0_dp, &
            stat=stat)
        if (stat == 0) allocate (self%place(order), source=0, stat=stat)
        if (stat == 0) allocate (self%directions(order, max_corrections), &
            self%images(order, max_corrections), stat=stat)
        if (stat == 0) call self%matrix%create(order, order, 0, stat)
        if (stat == 0) self%matrix%start(:) = 1
        call outcome%check_allocation(stat)
    end subroutine prepare

    pure subroutine clear(self)
        class(kkt_system), intent(inout) :: self

        self%matrix%value(:) = 0
        self%diagonal(:) = 0
    end subroutine clear

    !> Add the columns of a, times `factor` and any `scales`, to those that follow `offset`. Leave
    !> out the unknowns that are not `free` and, if `lower`, the entries above the diagonal.
    pure subroutine add(self, a, offset, factor, free, lower, scales)
        class(kkt_system), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        integer, intent(in) :: offset
        real(dp), intent(in) :: factor
        logical, intent(in), contiguous :: free(:)
        logical, intent(in) :: lower
        real(dp), intent(in), contiguous, optional :: scales(:)
        real(dp) :: scale, term
        integer :: i, j, k, at, first, last, column

        scale = factor
        do j = 1, a%columns
            column = offset + j
            if (offset == 0) then
                if (.not. free(j)) cycle
            end if
            if (present(scales)) scale = factor*scales(j)
            first = self%matrix%start(column)
            last = self%matrix%start(column + 1) - 1
            do k = first, last
                self%place(self%matrix%index(k)) = k
            end do
            do k = a%start(j), a%start(j + 1) - 1
                i = a%index(k)
                if ((lower .and. i < j) .or. .not. free(i)) cycle
                at = self%place(i)
                term = scale*a%value(k)
                if (.not. abs(term) <= huge(term)) term = 0
                if (i == column) self%diagonal(i) = self%diagonal(i) + term
                if (at >= first .and. at <= last) then
                    self%matrix%value(at) = self%matrix%value(at) + term
                else
                    call self%missing%reserve(merge(1, a%nonzeros(), self%missing%count > 0), &
                        self%stat)
                    if (self%stat == 0) call self%missing%add(i, column, 1.0_dp)
                end if
            end do
        end do
    end subroutine add

    !> If entries found no place, enlarge the pattern and ask for them all `again`.
    subroutine complete(self, outcome, again)
        class(kkt_system), intent(inout) :: self
        class(solver_outcome), intent(inout) :: outcome
        logical, intent(out) :: again
        integer :: j, k, order

        call outcome%check_allocation(self%stat)
        again = self%missing%count > 0 .or. self%factor%n == 0
        if (.not. again) return
        order = self%matrix%columns
        associate (list => self%missing, a => self%matrix, stat => self%stat)
            call list%reserve(a%nonzeros(), stat)
            do j = 1, merge(order, 0, stat == 0)
                do k = a%start(j), a%start(j + 1) - 1
                    call list%add(a%index(k), j, 1.0_dp)
                end do
            end do
            if (stat == 0) call a%from_entries(order, order, list%row(:list%count), &
                list%column(:list%count), list%value(:list%count), stat)
            if (stat == 0) deallocate (list%row, list%column, list%value)
            if (stat == 0) call a%tidy(stat)
            list%count = 0
            call outcome%check_allocation(stat)
        end associate
        self%place(:) = 0
        if (outcome%running()) call self%factor%prepare(self%matrix, outcome)
        again = outcome%running()
    end subroutine complete

    !> Correct the solution until no weighted residual exceeds 1, or that stops helping. The side
    !> is lost.
    pure subroutine solve(self)
        class(kkt_system), intent(inout) :: self
        real(dp), parameter :: least_gain = 0.01_dp
        real(dp) :: length, along, total
        integer :: j, k, n

        n = size(self%side)
        self%solution(:) = self%side
        call self%factor%solve(self%solution)
        call self%matrix%symmetric_residual(self%shift, self%solution, self%side, self%residual)
        self%residual(:) = self%weights*self%residual
        self%error = largest_magnitude(n, self%residual)
        self%corrections = 0
        self%rounding = 0
        if (self%error <= 1) return
        self%images(:, 1) = self%residual - self%weights*(self%factored - self%shift)*self%solution
        self%rounding = largest_magnitude(n, self%images(:, 1))/self%error
        do k = 1, max_corrections
            associate (z => self%directions(:, k), q => self%images(:, k), r => self%residual)
                z = r/self%weights
                call self%factor%solve(z)
                self%side(:) = 0
                call self%matrix%symmetric_residual(self%shift, z, self%side, q)
                q = -self%weights*q
                do j = 1, k - 1
                    along = dot(n, q, self%images(:, j))
                    self%images(:, k) = self%images(:, k) - along*self%images(:, j)
                    self%directions(:, k) = self%directions(:, k) - along*self%directions(:, j)
                end do
                length = norm(n, q)
                total = norm(n, r)
                along = dot(n, q, r)/length
                if (.not. (along/total)**2 > least_gain) return
                q = q*(1/length)
                z = z*(1/length)
                self%solution(:) = self%solution + along*z
                r = r - along*q
                self%error = largest_magnitude(n, r)
            end associate
            self%corrections = k
            if (self%error <= 1) return
        end do
    end subroutine solve

end module thalweg_barrier_kkt
