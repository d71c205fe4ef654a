!> A sparse Jacobian for a solver: the user's matrix, coloured differences, or the user's products.
module thalweg_sparse_source
    use thalweg_assembled_matrix, only: assembled_matrix
    use thalweg_colouring, only: colour_variables
    use thalweg_jacobian_source, only: jacobian_source
    use thalweg_kinds, only: dp, infinity, int64, not_a_number
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_problem, only: sparse_residual_problem
    use thalweg_stencils, only: central_points, cube_root, forward_point, opposite_point, &
        parabola_slope
    use thalweg_text, only: text
    implicit none
    private

    type, extends(jacobian_source), public :: sparse_source
        class(sparse_residual_problem), pointer :: problem => null()
        !> The transpose of the Jacobian, unless the problem is matrix-free.
        type(assembled_matrix) :: rows
        !> Set when the pattern changes. The solver clears it.
        logical :: is_new = .false.
        type(sparse_matrix), private :: given
        integer, allocatable, private :: colour(:)
        !> The two moves of each variable, a point, and the residuals after each move.
        real(dp), allocatable, private :: moves(:, :), moved(:), samples(:, :)
    contains
        procedure, non_overridable :: attach, update, multiply, multiply_transposed, measure_columns
    end type sparse_source

contains

    !> Call this after the first evaluation, in place of prepare.
    subroutine attach(self, problem, eval, x)
        class(sparse_source), intent(inout) :: self
        class(sparse_residual_problem), intent(inout), target :: problem
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        integer :: stat

        self%problem => problem
        call self%prepare(eval, x)
        if (problem%has_jacobian .or. .not. eval%outcome%running()) return
        if (problem%matrix_free) call eval%outcome%refuse("matrix_free needs has_jacobian too.")
        call take(self, problem%pattern, "the pattern", size(x), eval)
        if (.not. eval%outcome%running()) return
        call colour_variables(self%rows%sparse_matrix, self%colour, stat)
        if (stat == 0) allocate (self%moves(size(x), 2), self%moved(size(x)), &
            self%samples(problem%m, 2), stat=stat)
        call eval%outcome%check_allocation(stat)
        self%lost(:) = .false.
    end subroutine attach

    subroutine take(self, a, name, n, eval)
        type(sparse_source), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        character(len=*), intent(in) :: name
        integer, intent(in) :: n
        type(residual_evaluator), intent(inout) :: eval
        integer :: wanted(2), stat
        logical :: changed

        wanted = merge([n, self%problem%m], [self%problem%m, n], self%problem%by_rows)
        call a%check(name, .false., eval%outcome)
        if (any([a%rows, a%columns] /= wanted)) call eval%outcome%refuse("The shape of "//name// &
            " must be "//trim(text(wanted(1)))//" by "//trim(text(wanted(2)))//".")
        if (.not. eval%outcome%running()) return
        call self%rows%assemble(a, .not. self%problem%by_rows, changed, stat)
        call eval%outcome%check_allocation(stat)
        self%is_new = self%is_new .or. changed
    end subroutine take

    !> Move to x, where the residuals are r. The Jacobian holds a NaN if it cannot be had.
    subroutine update(self, eval, x, r)
        class(sparse_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:), r(:)
        integer :: colour

        if (.not. eval%begin_gradient()) return
        eval%scratch(:) = x
        if (self%problem%matrix_free) then
            call self%problem%linearize(eval%scratch)
            if (eval%end_call()) return
        else if (self%problem%has_jacobian) then
            call self%problem%sparse_jacobian(eval%scratch, self%given)
            if (eval%end_call()) call take(self, self%given, "the Jacobian", size(x), eval)
        else
            call place_moves(self, eval, x)
            do colour = 1, maxval(self%colour)
                if (eval%outcome%running()) call difference(self, eval, colour, x, r)
            end do
        end if
    end subroutine update

    subroutine place_moves(self, eval, x)
        type(sparse_source), intent(inout) :: self
        type(residual_evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: x(:)
        real(dp) :: relative, h
        integer :: j

        relative = merge(sqrt(self%precision), cube_root(self%precision), self%forward)
        do j = 1, size(x)
            h = eval%step(j, x(j), relative*max(abs(x(j)), self%typical(j)))
            if (self%forward) then
                self%moves(j, 1) = forward_point(eval%bounds, j, x(j), sign(h, x(j)))
                self%moves(j, 2) = opposite_point(eval%bounds, j, x(j), self%moves(j, 1))
            else
                call central_points(eval%bounds, j, x(j), h, self%moves(j, 1), self%moves(j, 2))
            end if
        end do
    end subroutine place_moves

    !> The columns of one colour. If the function fails on one side, the other serves alone.
    subroutine difference(self, eval, colour, x, r)
        type(sparse_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        integer, intent(in) :: colour
        real(dp), intent(in), contiguous :: x(:), r(:)
        real(dp) :: cost(2), h(2), change(2), slope
        integer :: i, j, k, side

        cost = infinity
        do side = 1, 2
            self%moved(:) = merge(self%moves(:, side), x, self%colour == colour)
            call eval%sample(self%moved, self%samples(:, side), cost(side))
            if (self%forward .and. cost(side) < infinity) exit
        end do
        do i = 1, size(r)
            do k = self%rows%start(i), self%rows%start(i + 1) - 1
                j = self%rows%index(k)
                if (self%colour(j) /= colour) cycle
                h = merge(self%moves(j, :) - x(j), 0.0_dp, cost < infinity)
                where (h /= 0) change = self%samples(i, :) - r(i)
                if (all(h /= 0)) then
                    slope = parabola_slope(h(1), change(1), h(2), change(2))
                else if (any(h /= 0)) then
                    side = merge(1, 2, h(1) /= 0)
                    slope = change(side)/h(side)
                else
                    slope = merge(0.0_dp, not_a_number, self%moves(j, 1) == x(j))
                end if
                self%rows%value(k) = slope
            end do
        end do
    end subroutine difference

    !> w = J v, or NaN if the run has ended.
    subroutine multiply(self, eval, v, w)
        class(sparse_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: v(:)
        real(dp), intent(out), contiguous :: w(:)

        if (.not. self%problem%matrix_free) then
            call self%rows%transposed_product(v, w)
            return
        end if
        if (eval%outcome%running()) call self%problem%jacobian_product(v, w)
        if (.not. (eval%end_call() .and. eval%outcome%running())) w = not_a_number
    end subroutine multiply

    !> v = J'w.
    subroutine multiply_transposed(self, eval, w, v)
        class(sparse_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: w(:)
        real(dp), intent(out), contiguous :: v(:)

        if (.not. self%problem%matrix_free) then
            v = 0
            call self%rows%add_product(w, v)
            return
        end if
        if (eval%outcome%running()) call self%problem%transposed_product(w, v)
        if (.not. (eval%end_call() .and. eval%outcome%running())) v = not_a_number
    end subroutine multiply_transposed

    !> The norms of the columns. Products with random vectors estimate them, where there are only
    !> products (Bekas, Kokiopoulou and Saad 2007). `v` and `w` are scratch, of lengths n and m.
    subroutine measure_columns(self, eval, norms, v, w)
        class(sparse_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(out), contiguous :: norms(:), v(:), w(:)
        integer, parameter :: probes = 16
        integer(int64) :: state
        integer :: i, k

        norms = 0
        if (self%problem%matrix_free) then
            state = 88172645463325252_int64
            do k = 1, probes
                do i = 1, size(w)
                    state = ieor(state, shiftl(state, 13))
                    state = ieor(state, shiftr(state, 7))
                    state = ieor(state, shiftl(state, 17))
                    w(i) = merge(1, -1, state > 0)
                end do
                call self%multiply_transposed(eval, w, v)
                norms = norms + v**2/probes
            end do
        else
            do k = 1, self%rows%nonzeros()
                norms(self%rows%index(k)) = norms(self%rows%index(k)) + self%rows%value(k)**2
            end do
        end if
        norms = sqrt(norms)
    end subroutine measure_columns

end module thalweg_sparse_source
